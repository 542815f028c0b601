"""What a LiDAR and an IMU measure as they move through a world."""

import ctypes
import functools
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from .motion import Motion, Trajectory, Values
from .world import World

SWEEP_S = 0.1
IMU_HZ = 200
G = 9.81


@dataclass
class Lidar:
    beams: int  # 0 is a non-repeating pattern, as on a Livox Mid-360.
    columns: int
    lowest_deg: float
    highest_deg: float
    reach_m: float
    noise_m: float

    def directions(self, sweep: int, elevation_error: Values = 0.0) -> Values:
        """Unit vectors, shaped (columns, beams, 3), in firing order."""
        azimuth: Values
        elevation: Values
        if self.beams:
            azimuth = np.pi - 2 * np.pi * np.arange(self.columns)[:, None] / self.columns
            elevation = np.radians(np.linspace(self.highest_deg, self.lowest_deg, self.beams)) + elevation_error
        else:
            shot = (sweep * self.columns + np.arange(self.columns))[:, None]
            azimuth, share = shot * 0.00571, 0.5 + np.arcsin(np.sin(shot * 0.000313 + (shot % 4) * 1.57)) / np.pi
            elevation = np.radians(self.lowest_deg + (self.highest_deg - self.lowest_deg) * share)
        azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
        return np.dstack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


OS0_128 = Lidar(128, 1024, -45, 45, 50, 0.02)
OS1_64 = Lidar(64, 1024, -16.6, 16.6, 100, 0.025)
HDL_32 = Lidar(32, 2170, -30.67, 10.67, 90, 0.02)
VLP_16 = Lidar(16, 1800, -15, 15, 90, 0.015)
MID_360 = Lidar(0, 20000, -7, 52, 45, 0.02)


def pointer(array: Values) -> Values:
    return array.ctypes.data_as(ctypes.c_void_p)


@functools.cache
def raycast_library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("raycast.cpp"), f"{folder}/raycast.so"
        subprocess.run(["g++", "-O2", "-shared", "-fPIC", source, "-lembree3", "-o", built], check=True)
        library = ctypes.CDLL(built)
    library.build_scene.restype = ctypes.c_void_p
    return library


class Raycaster:
    """Calls raycast.cpp, which says what the rows of its arrays hold."""

    def __init__(self, world: World) -> None:
        self.library = raycast_library()
        mesh = np.ascontiguousarray(np.concatenate(world.triangles), np.float32)
        self.scene = ctypes.c_void_p(self.library.build_scene(pointer(mesh), len(mesh)))

    def cast(self, rays: Values, movers: Values) -> tuple[Values, Values]:
        """Ranges, and cosines of the angle of incidence."""
        hits = np.empty((*rays.shape[:-1], 2), np.float32)
        self.library.cast(self.scene, pointer(rays), hits.size // 2, pointer(movers), len(movers), pointer(hits))
        return hits[..., 0], np.nan_to_num(hits[..., 1])


def movers_near(world: World, position: Values, t: float) -> Values:
    rows = []
    for route, start, speed, half, ground in world.movers:
        s = start + speed * t
        (x, y), (dx, dy) = route.at(s), route.at(s, 1)
        if np.hypot(x - position[0], y - position[1]) < 80:
            size = half if abs(dx) > abs(dy) else (half[1], half[0], half[2])
            rows.append([x, y, ground(x, y) + half[2], *size, speed * dx, speed * dy, 0])
    return np.array(rows, np.float32).reshape(-1, 9)


def sweeps(world: World, lidar: Lidar, motion: Motion, starts_s: Values) -> Iterator[Values]:
    """Rows of x, y, z and the time into the sweep, with range noise, dropouts and each beam's calibration errors."""
    rng, raycaster, beams = world.rng, Raycaster(world), max(lidar.beams, 1)
    range_bias, elevation_error = rng.normal(0, 0.006, beams), np.radians(rng.normal(0, 0.015, beams))
    offsets = np.arange(lidar.columns) * SWEEP_S / lidar.columns
    for sweep, start in enumerate(starts_s):
        position, rotation = motion(start + offsets)
        rays = np.empty((lidar.columns, beams, 7), np.float32)
        rays[..., :3], rays[..., 6] = position[:, None], offsets[:, None]
        rays[..., 3:6] = lidar.directions(sweep, elevation_error) @ rotation.as_matrix().transpose(0, 2, 1)
        distance, cosine = raycaster.cast(rays, movers_near(world, position[0], start))
        seen = (distance < lidar.reach_m * np.maximum(cosine, 1e-3) ** 0.22) & (rng.random(distance.shape) > 0.02)
        noise = rng.standard_normal(distance.shape, np.float32) * lidar.noise_m * (1 + np.minimum(distance, 200) / 60)
        measured = (distance + range_bias + noise)[seen]
        yield np.c_[lidar.directions(sweep)[seen] * measured[:, None], rays[..., 6][seen]]


def imu_readings(rng: Generator, motion: Trajectory, t: Values) -> Values:
    """Rows of gyro and accelerometer readings from a consumer unit at the LiDAR, with noise and a wandering bias."""
    h = 0.5 / IMU_HZ
    (before, r_before), (position, rotation), (after, r_after) = motion(t - h), motion(t), motion(t + h)
    gyro = (r_before.inv() * r_after).as_rotvec() / (2 * h)
    force = rotation.inv().apply((after - 2 * position + before) / h**2 + [0, 0, G])
    scale = np.repeat([1.0, 12.0], 3)  # rad/s, then m/s^2
    bias = rng.normal(0, 0.004, 6) + np.cumsum(rng.normal(0, 3e-6, (len(t), 6)), 0)
    return np.c_[gyro, force] + (bias + rng.normal(0, 0.003, (len(t), 6))) * scale
