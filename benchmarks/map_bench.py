"""What the checks of maps have in common: recordings, runs and the ground truth."""

import csv
import resource
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import map_scenes
import numpy as np
from recordings import REAL, SIMULATED, Floats
from scipy.spatial.transform import Rotation, Slerp
from simulate import simulate

# A line of the report, and whether it holds.
Findings = Iterator[tuple[str, bool]]


def matrices(rows: Floats) -> Floats:
    """From rows of x, y, z, qx, qy, qz, qw."""
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, 3], poses[:, :3, :3] = rows[:, :3], Rotation.from_quat(rows[:, 3:7]).as_matrix()
    return poses


def truth_at(recording: Path, times: Floats) -> Floats:
    truth = np.loadtxt(recording / "truth.tum")
    times = np.clip(times, truth[0, 0], truth[-1, 0])
    position = [np.interp(times, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)]
    return matrices(
        np.c_[np.transpose(position), Slerp(truth[:, 0], Rotation.from_quat(truth[:, 4:]))(times).as_quat()]
    )


@dataclass
class Bench:
    program: Path
    data: Path
    scratch: Path
    names: list[str] | None
    seeds: list[int]
    other_seeds: list[Path]

    def recording(self, name: str, seed: int = 0) -> Path:
        """Simulates it if it is not there."""
        folder = self.data / (f"{name}-seed{seed}" if seed else name)
        if not folder.exists():
            unfinished = self.scratch / folder.name
            if name == "twin-rooms":
                map_scenes.write_twin_rooms(unfinished, seed)
            elif name == "laps":
                map_scenes.write_laps(unfinished)
            elif name.endswith("-second"):
                map_scenes.write_second_pass(name.removesuffix("-second"), unfinished)
            else:
                simulate(name, unfinished, seed)
            shutil.move(unfinished, folder)
        return folder

    def run(self, recording: Path, *flags: object) -> Path:
        out = self.scratch / "out"
        command = [self.program, "run", recording, "--out", out, "--threads", 1, *flags]
        process = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
        if process.returncode:
            raise SystemExit(process.stderr)
        return out

    def seconds(self, recording: Path, *flags: object) -> float:
        """The CPU time of a whole run, with reading."""
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        self.run(recording, *flags)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    def mapped(self, name: str) -> tuple[Path, Floats]:
        """The saved map and its track, made once for all checks."""
        saved, track = self.scratch / f"{name}.tmap", self.scratch / f"{name}.tum"
        if not saved.exists():
            shutil.copy(self.run(self.recording(name), "--loops", "--map", saved) / "trajectory_optimized.tum", track)
        return saved, np.loadtxt(track)

    def worlds(self, name: str) -> Iterator[Path]:
        """The recording in each seed. A real one has no seeds, and may have no ground truth."""
        if name in REAL:
            yield from (path.parent for path in (self.data / name).glob("truth.tum"))
        elif name in SIMULATED and self.other_seeds:
            yield from (self.recording(name), *(folder / name for folder in self.other_seeds))
        else:
            yield from (self.recording(name, seed) for seed in self.seeds)


def localize_from(bench: Bench, recording: Path, saved: Path, *flags: object) -> tuple[int, Floats]:
    """How many scans were searching at the start, and the rows of the trajectory after them."""
    out = bench.run(recording, "--localize", saved, *flags)
    with (out / "scans.csv").open() as file:
        searching = len(list(takewhile(lambda row: row["status"] == "searching", csv.DictReader(file))))
    return searching, np.loadtxt(out / "trajectory.tum")[searching:]
