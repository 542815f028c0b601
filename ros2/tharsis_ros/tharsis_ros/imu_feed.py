"""The node's part that takes IMU samples to the odometry, and knows why if it cannot."""

import numpy as np
import tharsis
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, PointCloud2
from tharsis._frames import Frames

from . import messages
from .inbox import Arrival, Inbox

CLOCKS_APART_NS = 1_000_000_000
"""More than a driver's delay explains."""
HEALTHY = ("fed", "off", "not published")


class ImuFeed:
    def __init__(self, node: Node, inbox: Inbox[PointCloud2, Imu], frames: Frames, wait_s: float) -> None:
        self.node, self.inbox, self.frames, self.wait_s = node, inbox, frames, wait_s
        # Sensor-data QoS, but deep enough for the samples that come while a cloud is being received.
        deep = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.subscription = node.create_subscription(Imu, "imu", self.on_imu, deep)

    def start(self, odometry: tharsis.Odometry) -> None:
        self.odometry, self.is_mounted = odometry, False

    def on_imu(self, message: Imu) -> None:
        self.inbox.put_sample(messages.stamp_ns(message), message)

    def feed(self, scan: tharsis.Scan, lidar_frame: str, arrival: Arrival[PointCloud2]) -> str:
        """Before each scan. Gives the IMU's state in words, and logs it if it is not one of HEALTHY."""
        is_published = self.node.count_publishers(self.subscription.topic_name) > 0
        end_ns = scan.end_ns
        samples = self.inbox.take_samples(end_ns + tharsis.IMU_LOOKAHEAD_NS, arrival.time + self.wait_s * is_published)
        if samples and not self.add(samples, lidar_frame):
            state = f"not used: /tf_static does not link '{lidar_frame}' to '{samples[-1].header.frame_id}'"
        elif arrival.imu_ns is not None and arrival.imu_ns > end_ns + CLOCKS_APART_NS:
            state = f"stamped {1e-9 * (arrival.imu_ns - end_ns):.1f} s ahead of the LiDAR: give both one clock"
        elif samples and (lag_ns := end_ns - messages.stamp_ns(samples[-1])) > CLOCKS_APART_NS:
            state = f"stamped {1e-9 * lag_ns:.1f} s behind the LiDAR: give both one clock"
        elif samples:
            state = "fed"
        else:
            state = "giving no samples for these scans" if is_published else "not published"
        if state not in HEALTHY:
            self.node.get_logger().warning(f"the IMU is {state}", throttle_duration_sec=10.0)
        return state

    def add(self, samples: list[Imu], lidar_frame: str) -> bool:
        """False while the mounting is unknown."""
        if not self.is_mounted:
            if (T_lidar_imu := self.frames.find(lidar_frame, samples[-1].header.frame_id)) is None:
                return False
            self.odometry.set_imu_mounting(T_lidar_imu)
            self.is_mounted = True
        readings = np.array(
            [[(v.x, v.y, v.z) for v in (sample.angular_velocity, sample.linear_acceleration)] for sample in samples]
        )
        self.odometry.add_imu([messages.stamp_ns(sample) for sample in samples], readings[:, 0], readings[:, 1])
        return True
