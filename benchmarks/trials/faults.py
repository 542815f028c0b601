"""Faults put into the benchmark's recordings."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from simulation.motion import Values
from simulation.sensors import G

from .excerpt import Excerpt, Load


def noise(rng: Generator, reach: float) -> Values:
    return np.c_[rng.uniform(-reach, reach, (20000, 3)), np.linspace(0, 0.0999, 20000)]


def accelerometer_step(load: Load, rng: Generator) -> Excerpt:
    """The accelerometer's x jumps by 1 m/s^2, and stays there."""
    excerpt = load("office", np.r_[16:190])
    excerpt.imu[excerpt.after(10), 4] += 1
    return excerpt


def gyro_step(load: Load, rng: Generator) -> Excerpt:
    """The gyro's z jumps by 3 rad/s, and stays there."""
    excerpt = load("office", np.r_[16:190])
    excerpt.imu[excerpt.after(10), 3] += 3
    return excerpt


def gyro_spikes(load: Load, rng: Generator) -> Excerpt:
    """Nine single samples are 8.7 rad/s off on each axis."""
    excerpt = load("office", np.r_[16:190])
    excerpt.imu[np.searchsorted(excerpt.imu[:, 0], 5.09 + 1.505 * np.arange(9)), 1:4] += 8.7
    return excerpt


def imu_goes_silent(load: Load, rng: Generator) -> Excerpt:
    """The IMU sends zeros for 3 s, and is sound again afterwards."""
    excerpt = load("hall-fast", np.r_[0:200])
    excerpt.imu[excerpt.after(7) & ~excerpt.after(10), 1:] = 0
    return excerpt


def imu_in_degrees_and_g(load: Load, rng: Generator) -> Excerpt:
    """The IMU reports in deg/s and g."""
    excerpt = load("office", np.r_[16:190])
    excerpt.imu[:, 1:] *= np.repeat([180 / np.pi, 1 / G], 3)
    return excerpt


def gravity_removed(load: Load, rng: Generator) -> Excerpt:
    """The IMU's driver has taken gravity out, and the car speeds up."""
    excerpt = load("city", np.r_[20:170])
    attitude = Rotation.from_quat(excerpt.truth[np.searchsorted(excerpt.truth[:, 0], excerpt.imu[:, 0] - 1e-4), 4:])
    excerpt.imu[:, 4:] -= attitude.inv().apply([0, 0, G])
    return excerpt


def stray_stamp(load: Load, rng: Generator) -> Excerpt:
    """One scan of a real drive is stamped 5 s ahead."""
    excerpt = load("kitti-0001", np.r_[0:107], with_imu=False)
    excerpt.times[50] += 5
    return excerpt


def one_hertz(load: Load, rng: Generator) -> Excerpt:
    """Every tenth scan of a real drive that starts at 13 m/s."""
    return load("kitti-0001", np.r_[0:107:10], with_imu=False)


def long_dropout(load: Load, rng: Generator) -> Excerpt:
    """The LiDAR is away for 12 s, while the IMU goes on."""
    return load("campus", np.r_[40:100, 220:300])


def dropout_indoors(load: Load, rng: Generator) -> Excerpt:
    """The LiDAR is away for 8 s and round a corner, with no IMU."""
    return load("office", np.r_[0:180, 260:420], with_imu=False)


def dropout_unstamped(load: Load, rng: Generator) -> Excerpt:
    """Ten scans are missing from a folder with no stamps, so that 10 Hz runs on unbroken."""
    excerpt = load("office", np.r_[0:100, 110:170], with_imu=False)
    excerpt.times[100:] -= 1
    excerpt.truth = excerpt.truth[(excerpt.truth[:, 0] < 9.9999) | (excerpt.truth[:, 0] > 10.9999)]
    excerpt.truth[excerpt.truth[:, 0] > 10, 0] -= 1
    return excerpt


def covered(load: Load, rng: Generator) -> Excerpt:
    """For 6 s, a cloth over the sensor returns noise from within 0.8 m."""
    excerpt = load("hall-slow", np.r_[0:200], with_imu=False)
    excerpt.scans[80:140] = [noise(rng, 0.8) for _ in range(60)]
    return excerpt


def pure_noise(load: Load, rng: Generator) -> Excerpt:
    """Every point is drawn at random."""
    excerpt = load("office", np.r_[20:60], with_imu=False)
    excerpt.scans = [noise(rng, 30) for _ in excerpt.scans]
    return excerpt


FAULTS = [
    accelerometer_step,
    gyro_step,
    gyro_spikes,
    imu_goes_silent,
    imu_in_degrees_and_g,
    gravity_removed,
    stray_stamp,
    one_hertz,
    long_dropout,
    dropout_indoors,
    dropout_unstamped,
    covered,
    pure_noise,
]
