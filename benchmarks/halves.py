#!/usr/bin/env python3
"""Test the covariance on real data, with no ground truth. Exits 1 if it is not credible.

Two runs get alternate sectors of 22.5 degrees of the same scans. Their squared distance over the sum of their variances
is 1 on average if the covariance is right. Errors that both halves share are not seen, so this is the least to ask.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import recordings
import systems
from recordings import Floats, Recording, read_rows, write_pcd
from tables import figure, print_table

RECORDINGS = ["kitti-0001", "kitti-odometry-04", "kitti-01", "opencalib", "vlp16"]
SETTLED = slice(10, None)


def run_half(program: Path, recording: Recording, sign: int) -> tuple[Floats, Floats]:
    """The positions, and the trace of each one's covariance."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "scans").mkdir()
        for path in recording.files:
            rows = read_rows(path)
            rows = rows[sign * np.sin(8 * np.arctan2(rows[:, 1], rows[:, 0])) > 0]
            if path.suffix == ".pcd":
                write_pcd(folder / "scans" / path.name, rows)
            else:
                rows.tofile(folder / "scans" / path.name)
        shutil.copy(recording.folder / "times.txt", folder)
        systems.write_results(program, folder, folder / "out", [])
        variance = systems.position_variance(systems.read_scans(folder / "out"))
        return np.loadtxt(folder / "out/trajectory.tum")[SETTLED, 1:4], variance[SETTLED]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    systems.add_common_arguments(parser)
    parser.add_argument("--recordings", nargs="+", default=RECORDINGS, metavar="NAME")
    args = parser.parse_args()
    ratios = {}
    for recording in recordings.find(args.data, args.recordings):
        (p, v), (q, w) = (run_half(args.program, recording, sign) for sign in (1, -1))
        ratios[recording.name] = float(np.mean(np.sum((p - q) ** 2, 1) / (v + w)))
    mean = geometric_mean(ratios.values())
    print_table(
        f"The geometric mean is {figure(mean)}. It must be from 0.2 to 2, and each ratio at most 5.",
        ["Recording", "Squared distance over variance"],
        [[f"`{name}`", figure(ratio)] for name, ratio in ratios.items()],
    )
    return int(not (0.2 <= mean <= 2 and max(ratios.values()) <= 5))


if __name__ == "__main__":
    sys.exit(main())
