"""A walk through a furnished room, as a spinning LiDAR and an IMU measure it, and the error of a run on it."""

import json
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from cloud_writers import PERIOD_NS, START_NS, XYZ, structured, xyz_of
from dump import BUILD
from scipy.spatial.transform import Rotation

SCANS = 24
STAMPS = [START_NS + index * PERIOD_NS for index in range(SCANS)]
ROOM = np.array([[-8.3, -5.1, -1.4], [9.2, 6.3, 2.2]])
BOXES = [
    np.array([[x - 0.8, y - 0.6, -2], [x + 0.8, y + 0.6, top]])
    for x, y, top in [(-5, 4, 0.5), (1, -3.5, 1.2), (6, 3.7, 0.1), (-4, -3, 3), (6.5, -2.5, 3), (0.5, 4.5, 1)]
]


def pose_at(t):
    turn = np.stack([0.04 * np.sin(2.1 * t), 0.05 * np.sin(1.7 * t), 0.35 * np.sin(1.3 * t)], -1)
    return Rotation.from_rotvec(turn), np.stack([2.5 * np.sin(0.5 * t), 0.7 * np.sin(t), 0.05 * np.sin(3 * t)], -1)


@cache
def sweep(index):
    """300 columns of 16 beams, clockwise from behind, with a `time` in seconds."""
    share = np.repeat(np.arange(300) / 300, 16)
    azimuth, elevation = np.pi * (1 - 2 * share), np.tile(np.linspace(-0.5, 0.5, 16), 300)
    rays = np.c_[np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    rotation, origin = pose_at(0.1 * (index + share))

    def crossings(box):
        along = (box[:, None] - origin) / (rotation.apply(rays) + 1e-12)
        return along.min(0).max(1), along.max(0).min(1)

    ranges = crossings(ROOM)[1]
    for enter, leave in map(crossings, BOXES):
        ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    ranges += np.random.default_rng(index).normal(0, 0.005, len(ranges))
    return structured(rays * ranges[:, None], [*XYZ, ("time", "<f8")], time=0.1 * share)


def with_fields(points, fields):
    """The same points with other fields: (name, type) or (name, type, count) to values."""
    return structured(xyz_of(points), [*XYZ, *fields], **{field[0]: values for field, values in fields.items()})


def imu_at(step_ns, first_ns=0):
    """Stamps, and rows of gyro and accelerometer."""
    offsets_ns = np.arange(first_ns - 2 * step_ns, (SCANS + 1) * PERIOD_NS, step_ns)
    (before, a), (now, b), (after, c) = (pose_at(offsets_ns / 1e9 + shift) for shift in (-1e-3, 0, 1e-3))
    values = np.c_[(before.inv() * after).as_rotvec() / 2e-3, now.inv().apply((a - 2 * b + c) / 1e-6 + [0, 0, 9.81])]
    noise = np.random.default_rng(0).normal(size=values.shape) * np.repeat([0.002, 0.02], 3)
    return (START_NS + offsets_ns).tolist(), values + noise


@dataclass
class Run:
    out: Path
    poses: np.ndarray
    rows: np.ndarray
    summary: dict

    @property
    def warnings(self):
        return self.summary["warnings"]

    def error_m(self, start_ns=START_NS):
        """RMS, after the best rigid fit."""
        ours, truth = self.poses[:, 1:4], pose_at(self.poses[:, 0] - start_ns / 1e9)[1]
        ours, truth = ours - ours.mean(0), truth - truth.mean(0)
        return np.sqrt(np.mean(np.sum((Rotation.align_vectors(truth, ours)[0].apply(ours) - truth) ** 2, 1)))

    def assert_tracked(self, within_m=0.01, start_ns=START_NS):
        assert self.rows["status"].tolist() == ["ok"] * SCANS and self.summary["skipped_scans"] == 0
        assert self.error_m(start_ns) < within_m


def run(path, *flags):
    out = path.parent / f"{path.name}-out"
    line = [BUILD / "tharsis", "run", path, "--out", out, "--threads", "1", *flags]
    subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
    rows = np.genfromtxt(out / "scans.csv", delimiter=",", names=True, dtype=None, encoding="ascii")
    return Run(out, np.loadtxt(out / "trajectory.tum"), rows, json.loads((out / "summary.json").read_text()))


def info(path, *flags):
    return subprocess.check_output([BUILD / "tharsis", "info", path, *flags], text=True).partition("How it is read")[2]
