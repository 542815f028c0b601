"""What Tharsis reads, through the `dump_recording` program."""

import io
import os
import re
import resource
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("THARSIS_BUILD", ROOT / "build"))
PROGRAM = BUILD / "tests/io/dump_recording"
SAMPLES = ROOT.parent / "shared/samples"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples of other writers are not here")

PER_SCAN = {
    "points": np.dtype(("<f4", 3)),
    "times": np.dtype("<f4"),
    "intensities": np.dtype("<f4"),
    "imu": np.dtype([("stamp", "<i8"), ("values", "<f8", 6)]),
    "gnss": np.dtype([("stamp", "<i8"), ("position", "<f8", 3), ("covariance", "<f8", (3, 3))]),
}


@dataclass
class Dump:
    stamps: list = field(default_factory=list)
    points: list = field(default_factory=list)
    times: list = field(default_factory=list)
    intensities: list = field(default_factory=list)
    imu: list = field(default_factory=list)
    gnss: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    count: int | None = None
    T_lidar_imu: np.ndarray | None = None
    T_base_lidar: np.ndarray | None = None
    p_lidar_gnss: np.ndarray | None = None
    truth_stamps: np.ndarray | None = None
    truth_poses: np.ndarray | None = None
    point_times: str = ""
    description: str = ""
    error: str = ""

    def add(self, name, data):
        if name in PER_SCAN:
            getattr(self, name).append(np.frombuffer(data, PER_SCAN[name]))
        elif name == "stamp":
            self.stamps.append(int.from_bytes(data, "little", signed=True))
        elif name == "count":
            self.count = int.from_bytes(data, "little")
        elif name == "warning":
            self.warnings.append(data.decode())
        elif name.startswith("T_") or name == "truth_poses":
            poses = np.frombuffer(data).reshape(-1, 4, 4).transpose(0, 2, 1)
            setattr(self, name, poses if name == "truth_poses" else poses[0])
        elif name in ("p_lidar_gnss", "truth_stamps"):
            setattr(self, name, np.frombuffer(data, "<i8" if name == "truth_stamps" else "<f8"))
        else:
            setattr(self, name, data.decode())

    def content(self):
        """All that reaches the odometry, for comparing."""
        return self.stamps, [[array.tobytes() for array in getattr(self, name)] for name in PER_SCAN]


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))


def attempt(*paths, mode="points", gnss=False, imu=True, capped=False, **options):
    words = [f"input.{key}={value}" for key, value in options.items()] + ["gnss"] * gnss + ["no-imu"] * (not imu)
    command = [PROGRAM, mode, *words, *paths]
    output = io.BytesIO(subprocess.check_output(command, preexec_fn=cap_memory if capped else None))
    dump = Dump()
    while line := output.readline():
        name, size = line.split()
        dump.add(name.decode(), output.read(int(size)))
    return dump


def read(*paths, **options):
    dump = attempt(*paths, **options)
    assert not dump.error
    return dump


def refusal(*paths, **options):
    error = attempt(*paths, **options).error
    assert error and "\n" not in error
    return error


def peak_kb_and_bytes_read(path):
    output = subprocess.check_output([PROGRAM, "cost", path], text=True)
    return [int(re.search(rf"{name}:\s*(\d+)", output)[1]) for name in ("VmHWM", "rchar")]


def assert_mentions(text, *parts):
    assert all(str(part) in text for part in parts), text


def only(items):
    (item,) = items
    return item
