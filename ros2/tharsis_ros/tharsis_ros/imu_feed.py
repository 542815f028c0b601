"""The node's part that takes IMU samples to the odometry, and knows why if it cannot."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np
import tharsis
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, PointCloud2
from tharsis.ros import Frames, imu_readings

from . import messages
from .inbox import Arrival, Inbox

CLOCKS_APART_NS = 1_000_000_000
"""More than a driver's delay or a time offset explains."""
TF_GRACE_S = 1.0
"""For so long after the first sample, its tf may still be on its way."""
HEALTHY = ("fed", "off", "not published")


class ImuFeed:
    def __init__(
        self,
        node: Node,
        inbox: Inbox[PointCloud2, Imu],
        frames: Frames,
        wait_s: float,
        on_fed: Callable[[list[Imu]], None] | None,
    ) -> None:
        self.node, self.inbox, self.frames, self.wait_s, self.on_fed = node, inbox, frames, wait_s, on_fed
        self.lidar_frame: str | None = None
        self.first_sample_time: float | None = None
        self.recent: deque[Imu] = deque(maxlen=2000)
        # Sensor-data QoS, but deep enough for the samples that come while a point cloud is being received.
        deep = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.subscription = node.create_subscription(Imu, "imu", inbox.put_sample, deep)

    def start(self, odometry: tharsis.Odometry) -> None:
        """After a bag has looped, the last odometry has had the first samples of the new round."""
        recent, stamps_ns = list(self.recent), [messages.stamp_ns(sample) for sample in self.recent]
        steps_back = np.flatnonzero(np.diff(stamps_ns) < -CLOCKS_APART_NS)
        self.recent.clear()
        self.odometry, self.has_extrinsics, self.is_fresh = odometry, False, False
        self.add(recent[steps_back[-1] + 1 :] if len(steps_back) else [])

    def feed(self, scan: tharsis.Scan, lidar_frame: str, arrival: Arrival[PointCloud2, Imu]) -> str:
        """Before each scan. Gives the IMU's state in words, and logs it if it is not one of HEALTHY."""
        self.lidar_frame, end_ns = lidar_frame, scan.end_ns
        is_published = self.node.count_publishers(self.subscription.topic_name) > 0
        deadline = arrival.time + self.wait_s * is_published
        self.add(self.inbox.take_samples())
        while self.awaits(end_ns) and time.monotonic() < deadline and not self.inbox.closed:
            self.add(self.inbox.take_samples(deadline))

        is_fresh, self.is_fresh = self.is_fresh, False
        if self.is_moving():
            state = f"not used: only a tf that moves links '{lidar_frame}' to '{self.recent[-1].header.frame_id}'"
        elif is_fresh and not self.has_extrinsics:
            state = f"not used yet: tf does not link '{lidar_frame}' to '{self.recent[-1].header.frame_id}'"
        elif arrival.sample and (lead_ns := messages.stamp_ns(arrival.sample) - end_ns) > CLOCKS_APART_NS:
            state = f"stamped {1e-9 * lead_ns:.1f} s ahead of the LiDAR: give both one clock"
        elif is_fresh and (lag_ns := end_ns - messages.stamp_ns(self.recent[-1])) > CLOCKS_APART_NS:
            state = f"stamped {1e-9 * lag_ns:.1f} s behind the LiDAR: give both one clock"
        elif is_fresh or not self.awaits(end_ns):
            state = "fed"
        else:
            state = "giving no samples for these scans" if is_published else "not published"
        if state not in HEALTHY:
            self.node.get_logger().warning(f"the IMU is {state}", throttle_duration_sec=10.0)
        return state

    def awaits(self, end_ns: int) -> bool:
        """The odometry cannot know of an IMU that has not sent anything yet."""
        return not self.recent or (self.odometry.awaits_imu(end_ns) and not self.is_moving())

    def is_moving(self) -> bool:
        """The odometry calibrates any extrinsics, but not ones that change."""
        if not self.recent or self.lidar_frame is None:
            return False
        return self.frames.moves(self.lidar_frame, self.recent[-1].header.frame_id)

    def add(self, samples: list[Imu]) -> None:
        self.recent.extend(samples)
        self.is_fresh |= bool(samples)
        if self.is_moving():
            return
        if not self.has_extrinsics:
            self.has_extrinsics = bool(self.recent) and self.find_extrinsics(self.recent[-1].header.frame_id)
            samples = list(self.recent) if self.has_extrinsics else []
        if not samples:
            return
        readings = np.array([imu_readings(sample) for sample in samples])
        self.odometry.add_imu([messages.stamp_ns(sample) for sample in samples], readings[:, 0], readings[:, 1])
        if self.on_fed:
            self.on_fed(samples)

    def find_extrinsics(self, imu_frame: str) -> bool:
        """False while it is worth waiting for them."""
        if self.lidar_frame is None:
            return False
        self.first_sample_time = self.first_sample_time or time.monotonic()
        if (T_lidar_imu := self.frames.find(self.lidar_frame, imu_frame)) is not None:
            self.odometry.set_imu_mounting(T_lidar_imu)
        elif time.monotonic() < self.first_sample_time + TF_GRACE_S:
            return False
        else:
            self.node.get_logger().warning(
                f"tf does not link '{self.lidar_frame}' to '{imu_frame}', so the IMU is used with unknown"
                " extrinsics, which are estimated from the motion"
            )
        return True
