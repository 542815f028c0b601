"""What the odometry gives beside an estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._core import Estimate
from ._scans import Scan, fields_of, whole_ns


@dataclass(frozen=True)
class Event:
    """Something that happened, between the stamps of the first and the last estimate that it touched."""

    kind: str
    """Such as "gap" or "gyro_bias". Later releases may add more."""
    start_ns: int
    end_ns: int
    text: str


@dataclass(frozen=True, eq=False)
class InertialState:
    """The motion at the instant of an IMU sample, with the fields of an `Estimate`, and the biases."""

    stamp_ns: int
    """That instant, on the LiDAR's clock."""
    pose: NDArray[np.float64]
    twist: NDArray[np.float64]
    gyro_bias_rad_s: NDArray[np.float64]
    """In the IMU's frame, as is the accelerometer's."""
    accel_bias_m_s2: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class ImuCalibration:
    """The IMU's extrinsics and time offset. What the motion has not shown is held at what was given."""

    T_lidar_imu: NDArray[np.float64]
    time_offset_s: float
    """The IMU's stamp minus the LiDAR's, for the same instant."""
    rotation_observed: bool
    lever_arm_observed: bool
    time_offset_observed: bool


class Frame:
    """A scan with its estimate and its motion, from `Odometry.frame`. It never changes, so threads may share it."""

    def __init__(self, data: _core.Frame) -> None:
        self._data = data

    @property
    def estimate(self) -> Estimate:
        return self._data.estimate()

    def points(self) -> NDArray[np.float32]:
        """The downsampled points, in the LiDAR's frame at the estimate's stamp."""
        return self._data.points()

    def deskew(self, scan: Scan) -> NDArray[np.float32]:
        """The same for every point of the scan that the frame was made from."""
        return self._data.deskew(fields_of(scan))

    def joined_scan(self) -> Scan | None:
        """The whole sweep, if it was joined from several clouds."""
        fields = self._data.joined_scan()
        return None if fields is None else Scan(*fields)

    def revised_start(self) -> list[Estimate]:
        """As the odometry's, when it made the frame."""
        return self._data.revised_start()

    def motion_covariance(self, from_ns: int, to_ns: int) -> NDArray[np.float64] | None:
        """As the odometry's, when it made the frame."""
        return self._data.motion_covariance(whole_ns(from_ns), whole_ns(to_ns))

    def R_level_odom(self) -> NDArray[np.float64] | None:
        """As the odometry's, when it made the frame."""
        return self._data.R_level_odom()
