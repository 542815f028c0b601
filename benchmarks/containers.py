#!/usr/bin/env python3
"""Check that each container and compression reads like a folder, also when cut off or long. Exits 1 if one fails.

It writes `office` with the tests' writers, and runs the programs in build/ or in $THARSIS_BUILD.
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import recordings
from recordings import Floats, Recording, read_rows
from systems import run_tharsis
from tables import figure, print_table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/io"))
import dump
import ros_writers as ros
from cuts import cut_off

POINT = np.dtype([(name, "<f4") for name in ("x", "y", "z", "time")])
CHUNK_BYTES = 768 * 1024  # The default of `rosbag record`.
IMU_LEAD_NS = 300_000_000
# Each cut is read anew, so that bag is small.
CUT_SCANS, CUT_THINNING, CUT_CHUNK_BYTES = 8, 16, 100_000
MOST_TIME_RATIO, MOST_GROWTH_MB = 15, 4


def stamps_ns(recording: Recording, scans: int) -> list[int]:
    return [round(stamp_s * 1e6) * 1000 for stamp_s in np.loadtxt(recording.folder / "times.txt")[:scans]]


def messages_of(recording: Recording, scans: int, thinning: int = 1) -> list[Any]:
    stamps = stamps_ns(recording, scans)
    sweeps = (read_rows(path)[::thinning].ravel().view(POINT) for path in recording.files)
    imu_stamps, readings = recording.imu()
    samples = map(ros.imu, imu_stamps[imu_stamps < stamps[-1] + IMU_LEAD_NS].tolist(), readings)
    return list(ros.in_order([*map(ros.cloud, stamps, sweeps), *samples]))


def trajectory(source: Path, scans: int) -> Floats:
    return run_tharsis(dump.BUILD / "tharsis", source, ["--n-scans", str(scans)]).poses


def right_cuts(recording: Recording, container: str, scratch: Path) -> int:
    """How many of 100 cuts give just their whole scans and a warning, or an error that names the bag if none is."""
    messages = messages_of(recording, CUT_SCANS, CUT_THINNING)
    bag = ros.write_bag(scratch / "cut", messages, container, CUT_CHUNK_BYTES)
    uncut, right = dump.read(bag), 0
    for _, whole in cut_off(ros.data_file(bag), messages, container, scratch):
        read = dump.attempt(bag)
        same = [points.tobytes() for points in read.points] == [uncut.points[index].tobytes() for index in whole]
        told = not read.error and any("cut off" in text for text in read.warnings) if whole else bag.name in read.error
        right += same and told
    return right


def cost(bag: Path) -> tuple[float, float]:
    """The processor time in ms and the peak memory in MB of reading it."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_kb = dump.peak_kb_and_bytes_read(bag)[0]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return 1000 * (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime), peak_kb / 1024


def check(recording: Recording, container: str, scans: int, expected: Floats) -> tuple[list[str], bool]:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        short = ros.write_bag(scratch / "short", messages_of(recording, scans // 10), container, CHUNK_BYTES)
        long = ros.write_bag(scratch / "long", messages_of(recording, scans), container, CHUNK_BYTES)
        same = np.array_equal(trajectory(long, scans), expected)
        cuts = right_cuts(recording, container, scratch)
        (short_ms, short_mb), (long_ms, long_mb) = cost(short), cost(long)
    row = [f"`{container}`", "yes" if same else "no", str(cuts), *map(figure, (short_ms, long_ms, short_mb, long_mb))]
    return row, same and cuts == 100 and long_ms < MOST_TIME_RATIO * short_ms and long_mb < short_mb + MOST_GROWTH_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--containers", nargs="+", choices=ros.CONTAINERS, default=ros.CONTAINERS)
    parser.add_argument("--scans", type=int, help="only the first ones, at least 50")
    parser.add_argument("--data", type=Path, default=recordings.DEFAULT_FOLDER, help="as written by prepare.py")
    args = parser.parse_args()
    if args.scans is not None and args.scans < 50:
        parser.error("--scans must be at least 50")
    (office,) = recordings.find(args.data, ["office"])
    scans = len(office.files[: args.scans])
    expected = trajectory(office.folder, scans)
    results = {container: check(office, container, scans, expected) for container in args.containers}
    costs = [f"{unit}, {count} scans" for unit in ("CPU ms", "Peak MB") for count in (scans // 10, scans)]
    header = ["Container", "Same trajectory", "Right cuts of 100", *costs]
    print_table("`office` in each container.", header, [row for row, _ in results.values()])
    failed = [container for container, (_, holds) in results.items() if not holds]
    print(f"Failed: {', '.join(failed)}." if failed else "All checks hold.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
