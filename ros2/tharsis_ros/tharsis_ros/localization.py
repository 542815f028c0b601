"""The node's part that localises in a saved map."""

import numpy as np
import tharsis
from geometry_msgs.msg import PoseWithCovarianceStamped, Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from tharsis._frames import Pose, pose_of

from . import messages
from .parameters import Settings


class Localization:
    """`map` is the base frame at the start of the mapping run, given the same mounting of the LiDAR."""

    def __init__(self, node: Node, settings: Settings, saved_map: tharsis.Map) -> None:
        self.logger, self.settings, self.saved_map = node.get_logger(), settings, saved_map
        self.guess: Pose | None = None
        self.map_is_shown = False
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.map_publisher = node.create_publisher(PointCloud2, "~/map", latched)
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

    def update(self, base_frame: str, T_base_lidar: Pose) -> tuple[str, list[TransformStamped]]:
        """After each scan. Gives the status and, once the place is found, the link from `map` to `odom`."""
        map_frame, T_lidar_base = self.settings.map_frame, np.linalg.inv(T_base_lidar)
        guess, self.guess = self.guess, None
        if guess is not None:
            self.localizer.set_initial_pose(T_lidar_base @ guess @ T_base_lidar)
        estimate = self.localizer.update()
        if not self.map_is_shown:
            self.map_is_shown = True
            self.map_publisher.publish(messages.surfel_cloud(0, map_frame, self.saved_map.surfels(), T_base_lidar))
        if estimate.skipped or (T_map_odom := self.localizer.T_map_odom) is None:
            return estimate.status, []
        self.pose_publisher.publish(messages.odometry(estimate.in_base_frame(T_base_lidar), map_frame, base_frame))
        link = messages.transform(
            estimate.stamp_ns, map_frame, self.settings.odom_frame, T_base_lidar @ T_map_odom @ T_lidar_base
        )
        return estimate.status if self.localizer.locked else f"{estimate.status}, but outside the map", [link]
