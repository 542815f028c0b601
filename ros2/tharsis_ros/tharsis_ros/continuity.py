"""Keeps `odom` continuous, as REP 105 asks."""

import numpy as np
import tharsis

from .messages import Pose

MEASURED = ("ok", "degenerate")
LONGEST_STEP_S = 10.0
"""The odometry takes a longer step, and one that goes back, for a jump of the clock."""


def rotation_by(vector_rad: Pose) -> Pose:
    """Rodrigues' formula."""
    angle, cross = np.linalg.norm(vector_rad), np.cross(np.eye(3), vector_rad)
    rotation: Pose = np.eye(3) + np.sinc(angle / np.pi) * cross + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross @ cross
    return rotation


def motion_by_twists(last: tharsis.Estimate, now: tharsis.Estimate) -> Pose:
    step_s = 1e-9 * (now.stamp_ns - last.stamp_ns)
    step = (last.twist + now.twist) / 2 * (step_s if 0 < step_s <= LONGEST_STEP_S else 0)
    motion = np.eye(4)
    motion[:3, :3], motion[:3, 3] = rotation_by(step[3:]), rotation_by(step[3:] / 2) @ step[:3]
    return motion


class Continuity:
    """Between two measured poses, `odom` moves as the estimate does, and so it is just as accurate.

    Where an estimate also corrects the one before, `odom` takes only the motion. Estimates are of the base frame.
    """

    def __init__(self, odometry: tharsis.Odometry, level: bool) -> None:
        self.odometry, self.level = odometry, level
        self.T_odom_fixed = np.eye(4)
        self.last: tharsis.Estimate | None = None

    def follow(self, estimate: tharsis.Estimate, T_fixed_start: Pose, T_base_lidar: Pose) -> Pose:
        """Gives T_odom_start for this estimate."""
        last, self.last = self.last, estimate
        if last and (motion := self.motion_if_corrected(last, estimate, T_base_lidar)) is not None:
            T_odom_base, T_fixed_base = (
                self.T_odom_fixed @ T_fixed_start @ last.pose @ motion,
                T_fixed_start @ estimate.pose,
            )
            rotation = T_odom_base[:3, :3] @ T_fixed_base[:3, :3].T
            if self.level:  # The nearest rotation about z.
                yaw_rad = np.arctan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1])
                rotation = rotation_by(np.array([0, 0, yaw_rad]))
            self.T_odom_fixed[:3] = np.c_[rotation, T_odom_base[:3, 3] - rotation @ T_fixed_base[:3, 3]]
        return self.T_odom_fixed @ T_fixed_start

    def motion_if_corrected(self, last: tharsis.Estimate, now: tharsis.Estimate, T_base_lidar: Pose) -> Pose | None:
        if "searching" in (last.status, now.status) or (now.status in MEASURED and last.status not in MEASURED):
            return motion_by_twists(last, now)
        # Start-up revises its poses as it learns the speed, by metres after a flying start.
        if last.provisional and (revised := self.odometry.pose_at(last.stamp_ns)) is not None:
            motion: Pose = T_base_lidar @ np.linalg.inv(T_base_lidar @ revised) @ now.pose
            return motion
        return None
