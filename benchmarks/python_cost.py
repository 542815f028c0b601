#!/usr/bin/env python3
"""What Python adds to the command's time per scan, on one thread. Exits 1 if the poses differ or it adds over 10 %."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import recordings
import tharsis
from recordings import Floats
from scipy.spatial.transform import Rotation
from systems import HERE, run_tharsis
from tables import figure, print_table

Call = Callable[[tharsis.Odometry, tharsis.Scan], tharsis.Estimate]
CALLS: dict[str, Call] = {
    "`add_scan(scan)`": lambda odometry, scan: odometry.add_scan(scan),
    "`add_scan(points, times, stamp_ns=…)`": lambda odometry, scan: odometry.add_scan(
        scan.points, scan.times_s, stamp_ns=scan.stamp_ns
    ),
}
MOST_RATIO = 1.1


def track(folder: Path, scans: int, call: Call) -> tuple[Floats, Floats]:
    """The poses and the times in ms. As in the command, each scan is read just before its turn, untimed."""
    recording = tharsis.Recording(folder, {"input.max_scans": scans})
    odometry = tharsis.Odometry(threads=1)
    odometry.set_imu_mounting(recording.T_lidar_imu)
    estimates, ms = [], []
    for measured in recording:
        started = time.perf_counter()
        odometry.add_imu(measured.imu)
        estimate = call(odometry, measured.scan)
        if not estimate.skipped:
            ms.append(1000 * (time.perf_counter() - started))
            estimates.append(estimate)
    revised = odometry.revised_start()
    estimates[: len(revised)] = revised
    return np.array([estimate.pose for estimate in estimates]), np.array(ms)


def same_poses(poses: Floats, tum_rows: Floats) -> bool:
    """To the last digit that the command writes."""
    if len(poses) != len(tum_rows):
        return False
    rotations = Rotation.from_quat(tum_rows[:, 4:]).as_matrix()
    return np.allclose(poses[:, :3], np.concatenate([rotations, tum_rows[:, 1:4, None]], 2), atol=1e-6, rtol=0)


def compare(folder: Path, args: argparse.Namespace) -> tuple[list[str], bool]:
    """A row of the table, and whether it meets the aim."""
    rounds, same = [], True
    for _ in range(args.repeats):
        command = run_tharsis(args.program, folder, ["-n", str(args.scans)])
        tracks = [track(folder, args.scans, call) for call in CALLS.values()]
        same = same and all(same_poses(poses, command.poses) for poses, _ in tracks)
        rounds.append([command.ms, *(ms for _, ms in tracks)])
    # Each scan's best time, since other load on the machine only ever adds.
    command_ms, *python_ms = np.min(rounds, axis=0).mean(axis=1)
    cells = [f"{figure(ms)} ({ms / command_ms - 1:+.0%})" for ms in python_ms]
    holds = same and max(python_ms) <= MOST_RATIO * command_ms
    return [folder.name, figure(command_ms), *cells, "yes" if same else "no"], holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="recordings; all by default")
    parser.add_argument("--data", type=Path, default=recordings.DEFAULT_FOLDER, help="the folder that holds them")
    parser.add_argument("--program", type=Path, default=HERE.parent / "build/tharsis", help="the command")
    parser.add_argument("--scans", type=int, default=200, help="of each recording; 0 takes all")
    parser.add_argument("--repeats", type=int, default=5, help="rounds in which the three take turns")
    args = parser.parse_args()
    results = [compare(recording.folder, args) for recording in recordings.find(args.data, args.names)]
    print_table("Mean ms per scan.", ["Recording", "Command", *CALLS, "Same poses"], [row for row, _ in results])
    return 0 if all(holds for _, holds in results) else 1


if __name__ == "__main__":
    raise SystemExit(main())
