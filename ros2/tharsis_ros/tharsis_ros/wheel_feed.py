"""The node's part that takes wheel odometry to the odometry, in whichever type its driver publishes."""

from collections import deque
from typing import Any

import numpy as np
import tharsis
from geometry_msgs.msg import TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from tharsis.ros import Frames, wheel_readings

from . import messages

TYPES = {
    "nav_msgs/msg/Odometry": Odometry,
    "geometry_msgs/msg/TwistStamped": TwistStamped,
    "geometry_msgs/msg/TwistWithCovarianceStamped": TwistWithCovarianceStamped,
}


class WheelFeed:
    def __init__(self, node: Node, frames: Frames, topic: str) -> None:
        self.node, self.frames, self.topic = node, frames, node.resolve_topic_name(topic)
        self.samples: deque[Any] = deque(maxlen=2000)
        # A node can take a topic in one type only, so it waits for a publisher to tell which.
        self.timer = node.create_timer(0.25, self.subscribe, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def subscribe(self) -> None:
        names = {publisher.topic_type for publisher in self.node.get_publishers_info_by_topic(self.topic)}
        if known := sorted(names & TYPES.keys()):
            deep = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
            self.node.create_subscription(TYPES[known[0]], self.topic, lambda sample: self.samples.append(sample), deep)
            self.timer.cancel()
        elif names:
            text = f"{self.topic} is of {min(names)}: set `wheels` to a topic of Odometry or TwistStamped"
            self.node.get_logger().error(text, throttle_duration_sec=10.0)

    def start(self, odometry: tharsis.Odometry) -> None:
        self.odometry, self.has_extrinsics = odometry, False
        self.problem = f"{self.topic} has given no wheel odometry"

    def problems(self) -> list[str]:
        return [] if self.has_extrinsics else [self.problem]

    def feed(self, lidar_frame: str) -> None:
        """Before each scan. The odometry needs no sample past the scan's end, so none is waited for."""
        if self.samples and not self.has_extrinsics:
            last = self.samples[-1]
            frame = getattr(last, "child_frame_id", last.header.frame_id).lstrip("/") or "base_link"
            if (T_base_lidar := self.frames.find(frame, lidar_frame)) is None:
                self.problem = f"{self.topic} is not used: no fixed tf links '{lidar_frame}' to '{frame}'"
                self.node.get_logger().error(self.problem, throttle_duration_sec=2.0)
                return
            self.odometry.set_wheel_mounting(T_base_lidar)
            self.has_extrinsics = True
        if samples := [self.samples.popleft() for _ in range(len(self.samples) if self.has_extrinsics else 0)]:
            readings = np.array([wheel_readings(sample) for sample in samples])
            self.odometry.add_wheels([messages.stamp_ns(sample) for sample in samples], readings[:, 0], readings[:, 1])
