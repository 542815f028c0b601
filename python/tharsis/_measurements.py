"""What the sensors beside the LiDAR give, and a scan together with that."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ._scans import Scan


@dataclass(frozen=True, eq=False)
class ImuSamples:
    """N stamps with N x 3 readings in rad/s and m/s², in the IMU's frame."""

    stamps_ns: NDArray[np.int64]
    angular_velocity: NDArray[np.float64]
    acceleration: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class WheelSamples:
    """N stamps with N x 3 twists of the base: the forward and the lateral speed in m/s, and the yaw rate in rad/s."""

    stamps_ns: NDArray[np.int64]
    twists: NDArray[np.float64]
    odometers: NDArray[np.float64] | None = None
    """The odometer's own x, y and heading, or NaN. They stand in for a twist that is left at zero."""


@dataclass(frozen=True, eq=False)
class OtherLidar:
    """A LiDAR beside the first, whose frame and scans the poses belong to."""

    name: str
    T_lidar_other: NDArray[np.float64]
    observed: bool = False
    """In an estimate: whether the scans have shown all of the extrinsics."""


@dataclass(frozen=True, eq=False)
class GnssFix:
    """A position on the WGS 84 ellipsoid."""

    stamp_ns: int
    latitude_deg: float
    longitude_deg: float
    height_m: float
    covariance_m2: NDArray[np.float64] = field(default_factory=lambda: np.zeros((3, 3)))
    """East, north and up. Zero if the receiver does not give it."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """A scan with what the other sensors measured since the last one. Add those before the scan."""

    scan: Scan
    imu: ImuSamples
    gnss: list[GnssFix]
    """Empty unless the option `mapping.gnss` is set."""
    wheels: WheelSamples = field(default_factory=lambda: WheelSamples(np.empty(0, np.int64), np.empty((0, 3))))
    """Empty unless the option `input.wheels` is set."""
    other_scans: list[tuple[int, Scan]] = field(default_factory=list)
    """Each with its place in `Recording.other_lidars`. While the first LiDAR is silent, `scan` is empty."""
