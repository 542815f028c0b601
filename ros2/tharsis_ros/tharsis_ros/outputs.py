"""The node's part that publishes poses, in the frames that its parameters ask for."""

from dataclasses import dataclass

import numpy as np
import tharsis
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu, PointCloud2
from tf2_msgs.msg import TFMessage

from . import messages
from .continuity import Continuity
from .localization import Place
from .messages import Pose
from .parameters import Settings

MAP_PERIOD_NS = 1_000_000_000


@dataclass
class Tracked:
    """A scan's outcome."""

    estimate: tharsis.Estimate
    base_frame: str
    T_base_lidar: Pose
    place: Place | None
    T_optimized_start: Pose | None
    """What loop closure has corrected, if a map is being made."""


def relevelled(T_fixed_start: Pose | None, R_level_start: Pose, p_start_base: Pose) -> Pose:
    """A better gravity turns the frame about the robot and not about the origin, so that the position never jumps."""
    levelled = np.eye(4)
    levelled[:3, :3] = R_level_start
    if T_fixed_start is not None:
        levelled[:3, 3] = T_fixed_start[:3, 3] + (T_fixed_start[:3, :3] - R_level_start) @ p_start_base
    return levelled


class Outputs:
    """`start` is the base frame at the first pose, and `fixed` is that frame, levelled if so asked.

    `odom` is `fixed`, less the jumps that `continuous_odom` takes out. With no saved map, `map` is `fixed` too.
    """

    def __init__(self, node: Node, settings: Settings) -> None:
        self.settings = settings
        self.odom_publisher = node.create_publisher(Odometry, "~/odom", 10)
        self.map_publisher = node.create_publisher(PointCloud2, "~/local_map", 1)
        self.cloud_publisher = node.create_publisher(PointCloud2, "~/deskewed", 5)
        self.tf_publisher = node.create_publisher(TFMessage, "/tf", 100) if settings.publish_tf else None
        if settings.imu_rate:
            self.state_publisher = node.create_publisher(Odometry, "~/imu_odom", 100)
            self.bias_publisher = node.create_publisher(Imu, "~/imu_bias", 100)

    def start(self, odometry: tharsis.Odometry) -> None:
        self.odometry, self.map_due_ns = odometry, 0
        self.T_fixed_start: Pose | None = None if self.settings.level else np.eye(4)
        self.T_odom_start = np.eye(4)
        self.continuity = Continuity(odometry, self.settings.level) if self.settings.continuous_odom else None
        self.last: tuple[Tracked, Odometry] | None = None

    @property
    def awaits_gravity(self) -> bool:
        return self.T_fixed_start is None

    def publish(self, tracked: Tracked) -> None:
        estimate, odom_frame = tracked.estimate.in_base_frame(tracked.T_base_lidar), self.settings.odom_frame
        if self.settings.level and (R_level_start := self.odometry.R_level_base(tracked.T_base_lidar)) is not None:
            self.T_fixed_start = relevelled(self.T_fixed_start, R_level_start, estimate.pose[:3, 3])
        if (T_fixed_start := self.T_fixed_start) is None:
            return
        T_odom_start = T_fixed_start
        if self.continuity:
            T_odom_start = self.continuity.follow(estimate, T_fixed_start, tracked.T_base_lidar)
        self.T_odom_start, stamp_ns, links = T_odom_start, estimate.stamp_ns, []
        if tracked.place:
            tracked.place.publisher.publish(tracked.place.message)
        if (T_map_start := self.T_map_start(tracked, T_fixed_start)) is not None:
            T_map_odom = T_map_start @ np.linalg.inv(T_odom_start)
            links.append(messages.transform(stamp_ns, self.settings.map_frame, odom_frame, T_map_odom))
        if self.tf_publisher:
            links.append(messages.transform(stamp_ns, odom_frame, tracked.base_frame, T_odom_start @ estimate.pose))
            self.tf_publisher.publish(TFMessage(transforms=links))
        self.last = tracked, messages.odometry(estimate, odom_frame, tracked.base_frame, T_odom_start)
        self.odom_publisher.publish(self.last[1])
        if not 0 < self.map_due_ns - stamp_ns <= MAP_PERIOD_NS and self.map_publisher.get_subscription_count():
            self.map_due_ns = stamp_ns + MAP_PERIOD_NS
            surfels, T_odom_surfels = self.odometry.local_map(), T_odom_start @ tracked.T_base_lidar
            self.map_publisher.publish(messages.surfel_cloud(stamp_ns, odom_frame, surfels, T_odom_surfels))

    def T_map_start(self, tracked: Tracked, T_fixed_start: Pose) -> Pose | None:
        """None if there is no `map`, or the place in it is not known yet."""
        if self.settings.saved_map:
            return tracked.place.T_map_start if tracked.place else None
        if tracked.T_optimized_start is not None:
            return T_fixed_start @ tracked.T_optimized_start
        return T_fixed_start if self.continuity else None

    def publish_deskewed(self, scan: tharsis.Scan, stamp_ns: int, lidar_frame: str) -> None:
        """Of the scan that the odometry has just taken."""
        if self.cloud_publisher.get_subscription_count():
            frame, points = self.odometry.frame(), self.odometry.deskewed_points()
            scan = (frame and frame.joined_scan()) or scan
            self.cloud_publisher.publish(messages.deskewed_cloud(stamp_ns, lidar_frame, scan, points))

    def publish_states(self, samples: list[Imu]) -> None:
        """With the covariances of the last scan."""
        if self.last is None:
            return
        tracked, last = self.last
        T_base_lidar, T_lidar_base = tracked.T_base_lidar, np.linalg.inv(tracked.T_base_lidar)
        for sample in samples:
            if (state := self.odometry.state_at(messages.stamp_ns(sample))) is None:
                continue
            pose = self.T_odom_start @ T_base_lidar @ state.pose @ T_lidar_base
            linear, angular = state.twist[:3] + np.cross(state.twist[3:], T_lidar_base[:3, 3]), state.twist[3:]
            twist = np.r_[T_base_lidar[:3, :3] @ linear, T_base_lidar[:3, :3] @ angular]
            message = messages.motion(state.stamp_ns, self.settings.odom_frame, tracked.base_frame, pose, twist)
            message.pose.covariance, message.twist.covariance = last.pose.covariance, last.twist.covariance
            self.state_publisher.publish(message)
            self.bias_publisher.publish(messages.biases(state, sample.header.frame_id))
