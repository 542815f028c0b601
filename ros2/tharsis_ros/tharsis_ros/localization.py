"""The node's part that localises in a saved map."""

from dataclasses import dataclass

import numpy as np
import tharsis
from geometry_msgs.msg import PoseWithCovarianceStamped, Transform, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from tharsis.ros import pose_of

from . import messages
from .messages import Pose
from .parameters import Settings


@dataclass
class Place:
    message: Odometry
    T_map_start: Pose
    """`start` is the base frame at the first pose."""
    publisher: Publisher


class Localization:
    """`map` is the frame of the mapping run's `trajectory.tum`. The localiser works in `saved`, that run's LiDAR's."""

    def __init__(self, node: Node, settings: Settings, saved_map: tharsis.Map) -> None:
        self.logger, self.settings, self.saved_map = node.get_logger(), settings, saved_map
        self.guess: Pose | None = None
        self.T_map_saved = saved_map.T_base_lidar
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.map_publisher = node.create_publisher(PointCloud2, "~/map", latched)
        self.map_publisher.publish(messages.surfel_cloud(0, settings.map_frame, saved_map.surfels(), self.T_map_saved))
        self.pose_publisher = node.create_publisher(Odometry, "~/localization", 10)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self.on_guess, 1)

    def start(self, odometry: tharsis.Odometry) -> None:
        self.localizer = tharsis.Localizer(odometry, self.saved_map)

    def on_guess(self, message: PoseWithCovarianceStamped) -> None:
        p, orientation = message.pose.pose.position, message.pose.pose.orientation
        pose = pose_of(Transform(translation=Vector3(x=p.x, y=p.y, z=p.z), rotation=orientation))
        if pose is None or message.header.frame_id.lstrip("/") != self.settings.map_frame:
            frame = self.settings.map_frame
            self.logger.error(f"an initial pose must be a valid pose in '{frame}': in RViz, make that the fixed frame")
        else:
            self.logger.info(f"searching from the initial pose at ({p.x:.1f}, {p.y:.1f}, {p.z:.1f})")
            self.guess = pose

    def update(self, base_frame: str, T_base_lidar: Pose) -> tuple[str, Place | None]:
        """After each scan. Gives the status and, once it has been found, the place."""
        T_lidar_base = np.linalg.inv(T_base_lidar)
        guess, self.guess = self.guess, None
        if guess is not None:
            self.localizer.set_initial_pose(np.linalg.inv(self.T_map_saved) @ guess @ T_base_lidar)
        estimate = self.localizer.update()
        if estimate.skipped or (T_saved_odom := self.localizer.T_map_odom) is None:
            return estimate.status, None
        # in_base_frame also moves the fixed frame by today's extrinsics, whereas the map's is the mapping run's.
        of_base = estimate.in_base_frame(T_base_lidar)
        message = messages.odometry(of_base, self.settings.map_frame, base_frame, self.T_map_saved @ T_lidar_base)
        is_outside = not self.localizer.locked and estimate.status not in ("searching", "lost")
        status = f"{estimate.status}, but outside the map" if is_outside else estimate.status
        return status, Place(message, self.T_map_saved @ T_saved_odom @ T_lidar_base, self.pose_publisher)
