#!/usr/bin/env python3
"""Time `tharsis batch` on 20 recordings with one worker and with two, start included. It needs two idle cores."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import recordings
from tables import figure, print_table

RECORDINGS = 20
TARGET = 1.6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=recordings.DEFAULT_FOLDER, help="the folder that prepare.py wrote")
    parser.add_argument("--recording", default="city", help="each input is a link to this one")
    parser.add_argument("--scans", type=int, default=600, help="of each input")
    args = parser.parse_args()
    [recording] = recordings.find(args.data, [args.recording])
    for path in recording.files[: args.scans]:  # So that neither turn waits for the disk.
        path.read_bytes()

    rows, walls_s = [], []
    with tempfile.TemporaryDirectory() as scratch:
        inputs = [Path(scratch) / f"drive{number}" for number in range(RECORDINGS)]
        for path in inputs:
            path.symlink_to(recording.folder.absolute())
        for workers in (1, 2):
            out, started = Path(scratch) / f"out{workers}", time.perf_counter()
            flags = ["--out", str(out), "--workers", str(workers), "--threads", "1", "-n", str(args.scans)]
            subprocess.run([sys.executable, "-m", "tharsis", "batch", *inputs, *flags], check=True, stdout=sys.stderr)
            walls_s.append(time.perf_counter() - started)
            runs_s = sum(json.loads(path.read_text())["wall_s"] for path in out.glob("*/summary.json"))
            rows.append([str(workers), figure(walls_s[-1]), figure(runs_s), figure(walls_s[0] / walls_s[-1])])
    print_table(
        f"{RECORDINGS} recordings of up to {args.scans} scans of `{recording.name}`, on one thread each. The speed-up"
        f" includes the cluster's start, and should be at least {TARGET}.",
        ["Workers", "Whole call, s", "Sum of the runs, s", "Speed-up"],
        rows,
    )
    return int(walls_s[0] / walls_s[1] < TARGET)


if __name__ == "__main__":
    sys.exit(main())
