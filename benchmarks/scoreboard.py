#!/usr/bin/env python3
"""Hold Tharsis's error on each recording against targets.tsv. Exits 1 if one falls short."""

import argparse
import csv
import sys

import recordings
import systems
from tables import figure, print_table

# A column of targets.tsv: the flags that it is run with, and the file that is scored.
MODES = {
    "lidar": (["--no-imu"], "trajectory.tum"),
    "imu": ([], "trajectory.tum"),
    "paper": (["--preset", "paper"], "trajectory.tum"),
    "loops": (["--no-imu", "--loops"], "trajectory_optimized.tum"),
    "refine": (["--no-imu", "--loops", "--refine"], "trajectory_optimized.tum"),
    "gnss": (["--loops", "--gnss"], "trajectory_optimized.tum"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=MODES)
    systems.add_common_arguments(parser)
    parser.add_argument("--recordings", nargs="+", metavar="NAME")
    args = parser.parse_args()
    with (systems.HERE / "targets.tsv").open() as file:
        targets = {row["recording"]: row[args.mode] for row in csv.DictReader(file, delimiter="\t")}
    flags, trajectory = MODES[args.mode]

    rows = []
    for recording in recordings.find(args.data, args.recordings):
        if (target := targets.get(recording.name, "-")) == "-":
            continue
        try:
            run = systems.run_tharsis(args.program, recording.folder, flags, trajectory=trajectory)
        except RuntimeError as failure:
            rows.append([f"`{recording.name}`", str(failure), target, "", "no"])
            continue
        error = run.ate_m(recording)
        holds = error <= float(target) and len(run.poses) == len(recording.files)
        rows.append([f"`{recording.name}`", figure(error), target, figure(run.ms.mean()), "yes" if holds else "no"])
    held = sum(row[-1] == "yes" for row in rows)
    print_table(
        f"{held} of {len(rows)} targets hold.", ["Recording", "ATE m", "Target m", "ms per scan", "Holds"], rows
    )
    return int(not rows or held < len(rows))


if __name__ == "__main__":
    sys.exit(main())
