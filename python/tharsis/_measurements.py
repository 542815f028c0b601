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
