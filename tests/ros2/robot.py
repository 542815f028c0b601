"""The other side of the node: it starts the real process, publishes to it and listens."""

import array
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, PointCloud2, PointField
from tf2_msgs.msg import TFMessage
from tharsis_ros import messages

for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", "ROS2_EASY_MODE"):
    os.environ.pop(name, None)
os.environ |= {
    "AMENT_PREFIX_PATH": sys.prefix,
    "FASTDDS_DEFAULT_PROFILES_FILE": str(Path(__file__).with_name("loopback.xml")),
    "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",  # Leaves discovery to that profile.
    "ROS_DOMAIN_ID": str(30 + os.getpid() % 60),
}


def node_command(parameters):
    settings = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    return [sys.executable, "-m", "tharsis_ros.node", "--ros-args", *settings]


def cloud_of(scan):
    names = ["x", "y", "z", "time"]
    return PointCloud2(
        header=messages.header(scan.stamp_ns, "lidar"),
        height=1,
        width=len(scan.points),
        fields=[
            PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, name in enumerate(names)
        ],
        point_step=16,
        row_step=16 * len(scan.points),
        data=array.array("B", np.c_[scan.points, scan.times_s].tobytes()),
    )


def row_of(position, orientation):
    return [position.x, position.y, position.z, orientation.x, orientation.y, orientation.z, orientation.w]


def matrix_of(row):
    return np.r_[np.c_[Rotation.from_quat(row[3:]).as_matrix(), row[:3]], [[0, 0, 0, 1]]]


def rows_of(poses):
    return np.array([row_of(pose.pose.pose.position, pose.pose.pose.orientation) for pose in poses])


def values_of(status):
    return {pair.key: pair.value for pair in status.values}


class Robot:
    def __init__(self, folder, parameters, links, has_imu, points):
        os.environ["ROS_LOG_DIR"] = str(folder)
        self.log_path = folder / "node.txt"
        with self.log_path.open("w") as log:
            line = node_command(parameters) if isinstance(parameters, dict) else parameters
            self.process = subprocess.Popen(line, stderr=log)
        rclpy.init()
        self.node = rclpy.create_node("robot")
        self.odometry, self.tf, self.maps, self.diagnostics = [], [], [], []
        self.node.create_subscription(Odometry, "/tharsis/odom", self.odometry.append, 1000)
        self.node.create_subscription(TFMessage, "/tf", lambda message: self.tf.extend(message.transforms), 1000)
        self.node.create_subscription(PointCloud2, "/tharsis/local_map", self.maps.append, 10)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", lambda m: self.diagnostics.extend(m.status), 100)
        self.clouds = self.node.create_publisher(PointCloud2, points, 5)
        self.imu = self.node.create_publisher(Imu, "/imu", 2000) if has_imu else None
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.static = self.node.create_publisher(TFMessage, "/tf_static", latched)
        self.static.publish(TFMessage(transforms=[messages.transform(0, *link) for link in links]))

    def wait_for(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline and self.process.poll() is None, self.log
            rclpy.spin_once(self.node, timeout_sec=0.05)

    def pause(self, seconds):
        """As a sensor does between messages, whose queues are short."""
        until = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() > until)

    def connect(self):
        publishers = [publisher for publisher in (self.clouds, self.imu, self.static) if publisher]
        self.wait_for(lambda: all(publisher.get_subscription_count() for publisher in publishers))
        # Both sides have found each other by the time that the node has reported twice more.
        self.diagnostics.clear()
        self.wait_for(lambda: len(self.diagnostics) >= 2)

    def send_imu(self, samples):
        for stamp_ns, gyro, force in zip(
            samples.stamps_ns, samples.angular_velocity, samples.acceleration, strict=True
        ):
            rates = {
                "angular_velocity": Vector3(**messages.xyz(gyro)),
                "linear_acceleration": Vector3(**messages.xyz(force)),
            }
            self.imu.publish(Imu(header=messages.header(int(stamp_ns), "imu"), **rates))

    def track(self, scan):
        """Sends a scan and waits for its pose."""
        self.clouds.publish(cloud_of(scan))
        count = len(self.odometry)
        self.wait_for(lambda: any(messages.stamp_ns(pose) == scan.end_ns for pose in self.odometry[count:]))

    @property
    def log(self):
        return self.log_path.read_text()

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        try:
            code = self.process.wait(30)
        finally:
            self.process.kill()
            self.node.destroy_node()
            rclpy.shutdown()
        assert code == 0 and "Traceback" not in self.log, self.log
