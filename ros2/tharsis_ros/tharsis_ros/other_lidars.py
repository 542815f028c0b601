"""The node's part that takes the scans of the LiDARs beside the first to the odometry."""

import time
from dataclasses import dataclass
from functools import partial

import tharsis
from rclpy.node import Node
from sensor_msgs.msg import Imu, PointCloud2
from tharsis.ros import Frames

from . import messages
from .clouds import CloudSubscription
from .inbox import Inbox
from .parameters import Settings

SILENT_NS = 1_000_000_000
"""A LiDAR that is this far behind has stopped, or is on another clock, and is not waited for."""


@dataclass
class _Lidar:
    topic: str
    decoder: tharsis.ScanDecoder
    number: int | None = None
    end_ns: int | None = None
    problem: str = ""


class OtherLidars:
    def __init__(self, node: Node, inbox: Inbox[PointCloud2, Imu], frames: Frames, settings: Settings) -> None:
        self.node, self.inbox, self.frames, self.settings = node, inbox, frames, settings
        self.subscriptions = [
            CloudSubscription(node, topic, partial(inbox.put_other_cloud, index))
            for index, topic in enumerate(settings.other_points)
        ]

    def start(self, odometry: tharsis.Odometry) -> None:
        self.odometry = odometry
        options = self.settings.options
        self.lidars = [_Lidar(each.remapped_topic, tharsis.ScanDecoder(options)) for each in self.subscriptions]

    def problems(self) -> list[str]:
        return [lidar.problem for lidar in self.lidars if lidar.problem]

    def feed(self, lidar_frame: str, end_ns: int | None = None, deadline: float = 0.0) -> None:
        """Adds the clouds that have come, and waits until the deadline for those that cover a scan's end."""
        while True:
            waits = end_ns is not None and time.monotonic() < deadline and self.awaits(end_ns)
            for index, cloud in self.inbox.take_other_clouds(deadline if waits else 0.0):
                self.add(self.lidars[index], cloud, lidar_frame)
            if not waits or self.inbox.closed:
                return

    def awaits(self, end_ns: int) -> bool:
        return any(lidar.end_ns is not None and end_ns - SILENT_NS < lidar.end_ns < end_ns for lidar in self.lidars)

    def add(self, lidar: _Lidar, cloud: PointCloud2, lidar_frame: str) -> None:
        frame = cloud.header.frame_id.lstrip("/")
        try:
            if (T_lidar_other := self.frames.find(lidar_frame, frame)) is None:
                cause = "only a tf that moves links" if self.frames.moves(lidar_frame, frame) else "tf does not link"
                raise ValueError(f"{cause} '{lidar_frame}' to '{frame}'; publish a fixed link")
            scan = lidar.decoder.decode(messages.structured(cloud), stamp_ns=messages.stamp_ns(cloud))
        except ValueError as error:
            lidar.problem = f"{lidar.topic} is not used: {error}"
            self.node.get_logger().error(lidar.problem, throttle_duration_sec=2.0)
            return
        if lidar.number is None:
            lidar.number = self.odometry.add_lidar(tharsis.OtherLidar(lidar.topic, T_lidar_other))
        self.odometry.add_other_scan(lidar.number, scan)
        lidar.end_ns, lidar.problem = scan.end_ns, ""
