"""A simulated run with its hardships, and the folder that it leaves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.random import Generator
from recordings import EPOCH_S, write_imu, write_pcd
from simulation.motion import Signal, Trajectory, Values
from simulation.sensors import IMU_HZ, Raycaster, imu_readings
from simulation.world import World

from .scanners import Scanner


@dataclass
class Run:
    world: World
    lidar: Scanner
    motion: Trajectory
    seconds: float
    carried: World | None = None
    """In the LiDAR's frame."""
    sliding: list[tuple[World, Signal]] = field(default_factory=list)
    """Each with its translation over time."""
    spoil_ranges: Callable[[float, Values], Values] | None = None
    """Of a sweep's start and its ranges."""
    spoil_points: Callable[[Values, Values, Values, Values], Values] | None = None
    """Of the points, and of their origins, directions and ranges in the world."""
    spoil_imu: Callable[[Values, Values], tuple[Values, Values]] | None = None
    """Of the times and the readings."""
    imu_motion: Trajectory | None = None
    paint: Signal | None = None
    """The reflectivity at positions in the world, from 0 to 1. The scans then have an intensity."""
    after: Callable[[Path, Generator], None] | None = None
    """Writes whatever else the scene has."""


def cast(raycaster: Raycaster, origins: Values, directions: Values) -> Values:
    """The range and the cosine of the incidence, on the last axis."""
    rays = np.zeros((*directions.shape[:-1], 7), np.float32)
    rays[..., :3], rays[..., 3:6] = origins, directions
    return np.stack(raycaster.cast(rays, np.empty((0, 9), np.float32)), -1)


def sweeps(run: Run, rng: Generator, first_s: float = 0.0) -> Iterator[tuple[float, Values]]:
    """Each sweep's start, and its rows of x, y, z, time and perhaps intensity."""
    lidar, world = run.lidar, Raycaster(run.world)
    sliding = [(Raycaster(part), translation) for part, translation in run.sliding]
    carried = [Raycaster(run.carried)] if run.carried else []
    gains = rng.normal(1, 0.08, lidar.pattern(0).shape[1]) if run.paint else 1
    for sweep, start_s in enumerate(first_s + np.arange(round(run.seconds / lidar.period_s)) * lidar.period_s):
        local = lidar.pattern(sweep)
        offsets_s = np.arange(len(local)) * lidar.period_s / len(local)
        position, rotation = run.motion(start_s + offsets_s)
        directions = local @ rotation.as_matrix().transpose(0, 2, 1)
        origins = np.broadcast_to(position[:, None], directions.shape)
        hits = cast(world, origins, directions)
        others = [cast(part, origins - moved(start_s + offsets_s)[:, None], directions) for part, moved in sliding]
        for other in others + [cast(body, np.zeros(3), local) for body in carried]:
            hits = np.where(other[..., :1] < hits[..., :1], other, hits)
        cosine = hits[..., 1]
        ranges = np.where(hits[..., 0] < lidar.reach_m * np.maximum(cosine, 1e-3) ** 0.22, hits[..., 0], np.inf)
        if run.spoil_ranges:
            ranges = run.spoil_ranges(start_s, ranges)
        seen = np.isfinite(ranges) & (ranges > lidar.blind_m) & (rng.random(ranges.shape) > 0.02)
        measured = ranges[seen] + rng.standard_normal(seen.sum()) * lidar.noise_m * (1 + ranges[seen] / 60)
        points = local[seen] * measured[:, None]
        if run.spoil_points:
            points = run.spoil_points(points, origins[seen], directions[seen], measured)
        rows = np.c_[points, np.broadcast_to(offsets_s[:, None], seen.shape)[seen]]
        if run.paint:  # Uncalibrated: it falls with incidence and range, and each beam has its own gain.
            reflectivity = run.paint(origins[seen] + directions[seen] * ranges[seen, None])
            echo = 200 * reflectivity * (gains * np.sqrt(cosine))[seen] / (1 + ranges[seen] / 25)
            rows = np.c_[rows, np.clip(echo + rng.normal(0, 3, len(echo)), 0, 255).round()]
        yield start_s, rows


def write(out: Path, run: Run, rng: Generator) -> None:
    (out / "scans").mkdir(parents=True)
    t = np.arange(round(run.seconds * IMU_HZ) + 21) / IMU_HZ
    position, rotation = run.motion(t)
    np.savetxt(out / "truth.tum", np.c_[EPOCH_S + t, position, rotation.as_quat()], "%.6f")
    readings = imu_readings(np.random.default_rng(rng.integers(2**32)), run.imu_motion or run.motion, t)
    write_imu(out / "imu.csv", *(run.spoil_imu(t, readings) if run.spoil_imu else (t, readings)))

    stamps_s = []
    for index, (start_s, rows) in enumerate(sweeps(run, rng)):
        write_pcd(out / "scans" / f"{index:06d}.pcd", rows)
        stamps_s.append(EPOCH_S + start_s)
    np.savetxt(out / "times.txt", stamps_s, "%.6f")
    if run.after:
        run.after(out, rng)
