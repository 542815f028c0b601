"""The fixed frames of a robot and its IMU's readings, from ROS's messages.

`tharsis.ros` is its public face. The ROS 2 package of 0.1.0 imports this module itself, so its names must last.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Pose = NDArray[np.float64]

_JITTER = 0.002
"""In metres and radians. Joint states that are published for a fixed mount jitter a little."""


def pose_of(transform: Any) -> Pose | None:
    """A `Transform` as a 4x4 matrix. None if a value is not finite or the quaternion is zero."""
    p, q = transform.translation, transform.rotation
    position, quaternion = np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w])
    if not (np.isfinite([*position, *quaternion]).all() and np.linalg.norm(quaternion) > 1e-6):
        return None
    x, y, z, w = quaternion / np.linalg.norm(quaternion)
    cross, pose = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), np.eye(4)
    pose[:3, :3] += 2 * w * cross + 2 * cross @ cross
    pose[:3, 3] = position
    return pose


def imu_readings(message: Any) -> list[tuple[float, float, float]]:
    """The angular velocity and the acceleration. One whose covariance starts with -1 is not measured, and is NaN."""
    halves = (
        (message.angular_velocity, message.angular_velocity_covariance),
        (message.linear_acceleration, message.linear_acceleration_covariance),
    )
    return [(np.nan, np.nan, np.nan) if covariance[0] == -1 else (v.x, v.y, v.z) for v, covariance in halves]


def wheel_readings(message: Any) -> list[tuple[float, float, float]]:
    """The twist and the odometer of an Odometry or a TwistStamped, as `Odometry.add_wheels` takes them."""
    twist, odometer = getattr(message.twist, "twist", message.twist), (np.nan, np.nan, np.nan)
    if hasattr(message, "pose"):
        p, q = message.pose.pose.position, message.pose.pose.orientation
        odometer = (p.x, p.y, np.arctan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2))
    return [(twist.linear.x, twist.linear.y, twist.angular.z), odometer]


@dataclass
class _Link:
    parent: str
    T_parent_child: Pose
    is_static: bool
    moves: bool = False


class Frames:
    """A tf tree for extrinsics, under the rules of the bag reader: a link from /tf serves while it stays the same."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, message: Any, *, static: bool = True) -> None:
        """Take a `TransformStamped` of /tf_static or, with `static=False`, of /tf, which never replaces the former."""
        parent, child = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
        known = None if static else self._links.get(child)
        if (known and (known.is_static or known.moves)) or (pose := pose_of(message.transform)) is None:
            return
        if known:
            known.moves = parent != known.parent or bool(np.abs(pose - known.T_parent_child).max() > _JITTER)
        else:
            self._links[child] = _Link(parent, pose, static)

    def _ancestors(self, frame: str) -> dict[str, tuple[Pose, bool]]:
        """T_ancestor_frame and whether it moves, from the frame itself upwards."""
        frame, pose, moves = frame.lstrip("/"), np.eye(4), False
        found = {frame: (pose, moves)}
        while (link := self._links.get(frame)) and link.parent not in found:
            frame, pose, moves = link.parent, link.T_parent_child @ pose, moves or link.moves
            found[frame] = pose, moves
        return found

    def _chain(self, target: str, source: str) -> tuple[Pose | None, bool]:
        above_target = self._ancestors(target)
        for ancestor, (T_ancestor_source, source_moves) in self._ancestors(source).items():
            if ancestor in above_target:
                T_ancestor_target, target_moves = above_target[ancestor]
                return np.linalg.inv(T_ancestor_target) @ T_ancestor_source, source_moves or target_moves
        return None, False

    def find(self, target: str, source: str) -> Pose | None:
        """T_target_source, or None if nothing links them rigidly."""
        pose, moves = self._chain(target, source)
        return None if moves else pose

    def moves(self, target: str, source: str) -> bool:
        """Whether a link between them has been seen to move."""
        return self._chain(target, source)[1]
