"""The fixed frames of a robot and its IMU's readings, from ROS's messages.

The ROS 2 package imports this and is installed apart, so its names must last.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core import level_rotation as level_rotation

Pose = NDArray[np.float64]


def pose_of(transform: Any) -> Pose | None:
    """None if a value is not finite or the quaternion is zero."""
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


class Frames:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Pose]] = {}

    def add(self, message: Any) -> None:
        if (pose := pose_of(message.transform)) is not None:
            self._parents[message.child_frame_id.lstrip("/")] = message.header.frame_id.lstrip("/"), pose

    def _ancestors(self, frame: str) -> dict[str, Pose]:
        """T_ancestor_frame, from the frame itself upwards."""
        frame, pose = frame.lstrip("/"), np.eye(4)
        found = {frame: pose}
        while frame in self._parents and self._parents[frame][0] not in found:
            frame, step = self._parents[frame]
            found[frame] = pose = step @ pose
        return found

    def find(self, target: str, source: str) -> Pose | None:
        """T_target_source, or None if nothing links them."""
        above_target = self._ancestors(target)
        for ancestor, pose in self._ancestors(source).items():
            if ancestor in above_target:
                return np.linalg.inv(above_target[ancestor]) @ pose
        return None
