#!/usr/bin/env python3
"""Check that Tharsis knows how sure it is, and that faults do no harm. Exits 1 if a check fails.

It feeds the simulated recordings to the Python package, which must be importable.
"""

import argparse
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np
import recordings
import tharsis
from numpy.typing import NDArray
from recordings import REAL, SIMULATED, Floats, Recording, read_rows
from scipy.spatial.transform import Rotation, Slerp
from score import score
from tables import figure, print_table

Imu = tuple[NDArray[np.int64], Floats]
PERIOD_NS = 100_000_000
SCANS_PER_SECOND = 10
# The tunnel is bare between these, and the sensor sees nothing else in those scans.
TUNNEL_M = (25, 215)
BLIND_SCANS = slice(130, 221)
GAP_PLACES = 20
DESKEWED_STARTS = 5


@dataclass
class Track:
    rows: list[list[float]] = field(default_factory=list)  # As in a TUM file.
    statuses: list[str] = field(default_factory=list)
    motion_covariances: dict[int, Floats] = field(default_factory=dict)  # Over the last second.
    ms: list[float] = field(default_factory=list)
    peak_mb: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def ate_m(self, recording: Recording) -> float:
        return score(np.array(self.rows), recording.reference).ate_m


def track(
    recording: Recording, scans: Iterable[int], imu: Imu | None = None, restamp: bool = False, deskew: bool = False
) -> Track:
    """With `restamp`, the scans come at 10 Hz in the given order. With `deskew`, the truth deskews them beforehand."""
    files, stamps_s = recording.files, np.loadtxt(recording.folder / "times.txt")
    odometry, result, stamps_ns = tharsis.Odometry(threads=1), Track(), []
    timed = files[0].suffix == ".pcd"
    if imu is not None:
        odometry.add_imu(imu[0], imu[1][:, :3], imu[1][:, 3:])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for step, index in enumerate(scans):
            rows = read_rows(files[index])
            stamp_ns = step * PERIOD_NS if restamp else round(stamps_s[index] * 1e6) * 1000
            if deskew:
                stamp_ns += round(float(rows[:, 3].max()) * 1e9)
                rows = deskewed(recording, stamps_s[index], rows)
            started = time.thread_time()
            estimate = odometry.add_scan(rows, rows[:, 3] if timed else None, stamp_ns=stamp_ns)
            result.ms.append(1000 * (time.thread_time() - started))
            result.peak_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
            quaternion = Rotation.from_matrix(np.array(estimate.pose[:3, :3])).as_quat()
            result.rows.append([estimate.stamp_ns / 1e9, *estimate.pose[:3, 3], *quaternion])
            result.statuses.append(str(estimate.status))
            stamps_ns.append(estimate.stamp_ns)
            if step >= 2 * SCANS_PER_SECOND and not restamp:
                covariance = odometry.motion_covariance(stamps_ns[step - SCANS_PER_SECOND], estimate.stamp_ns)
                if covariance is not None:
                    result.motion_covariances[step] = covariance
    result.warnings = [str(warning.message) for warning in caught]
    return result


@cache
def truth_of(recording: Recording) -> tuple[Floats, Slerp]:
    truth = np.loadtxt(recording.reference)
    return truth, Slerp(truth[:, 0], Rotation.from_quat(truth[:, 4:8]))


def true_poses(recording: Recording, times_s: Floats) -> tuple[Floats, Rotation]:
    truth, rotations = truth_of(recording)
    return np.stack([np.interp(times_s, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)], 1), rotations(times_s)


def deskewed(recording: Recording, stamp_s: float, rows: NDArray[np.float32]) -> NDArray[np.float32]:
    """In the frame of the sweep's end. The points keep their times, which then count from there."""
    steps, end_s = 1024, float(rows[:, 3].max())
    positions, rotations = true_poses(recording, stamp_s + np.linspace(0, end_s, steps + 1))
    back, step = rotations[-1].inv(), np.rint(rows[:, 3] / end_s * steps).astype(int)
    turned = np.einsum("nij,nj->ni", (back * rotations).as_matrix()[step], rows[:, :3])
    moved = turned + back.apply(positions - positions[-1])[step]
    return np.column_stack([moved, rows[:, 3] - end_s]).astype(np.float32)


def normalised_error(recording: Recording, run: Track) -> float:
    """The mean over the run, per degree of freedom, for the motion of the last second."""
    rows, last = np.array(run.rows), np.array(list(run.motion_covariances))
    first = last - SCANS_PER_SECOND

    def motions(positions: Floats, rotations: Rotation) -> tuple[Floats, Rotation]:
        back = rotations[first].inv()
        return back.apply(positions[last] - positions[first]), back * rotations[last]

    shift, turn = motions(rows[:, 1:4], Rotation.from_quat(rows[:, 4:8]))
    true_shift, true_turn = motions(*true_poses(recording, rows[:, 0]))
    errors = np.c_[shift - true_shift, (turn * true_turn.inv()).as_rotvec()]
    solved = np.linalg.solve(np.array(list(run.motion_covariances.values())), errors[..., None])[..., 0]
    return float(np.mean(errors * solved))


def whole(recording: Recording) -> range:
    return range(len(recording.files))


def check_covariance(data: Path) -> bool:
    """The real drives are shown and not judged, since their references have errors of their own."""
    values = {
        recording.name: [
            normalised_error(recording, track(recording, whole(recording), imu)) for imu in (None, recording.imu())
        ]
        for recording in recordings.find(data, SIMULATED)
    }
    rows = [[f"`{name}`", *map(figure, pair)] for name, pair in values.items()]
    # The others have no ground truth, or too few scans a second.
    for real in (Recording(data / name) for name in REAL if name.startswith("kitti") and (data / name).is_dir()):
        rows.append([f"`{real.name}` (real)", figure(normalised_error(real, track(real, whole(real)))), ""])
    print_table("Normalised squared error of the motion over 1 s.", ["Recording", "No IMU", "IMU"], rows)
    return all(0.3 <= value <= 3 for pair in values.values() for value in pair)


def check_tunnel(data: Path) -> bool:
    tunnel = Recording(data / "tunnel")
    run = track(tunnel, whole(tunnel))
    degenerate = np.array(run.statuses) == "degenerate"
    along_m = true_poses(tunnel, np.array(run.rows)[:, 0])[0][:, 0]
    blind, halls = degenerate[BLIND_SCANS].mean(), degenerate[(along_m < TUNNEL_M[0]) | (along_m > TUNNEL_M[1])].mean()
    print(f"Degenerate in `tunnel`: {blind:.0%} of the blind scans, {halls:.0%} of those in the halls.\n")
    return bool(blind >= 0.9 and halls <= 0.02)


def check_gaps(data: Path) -> bool:
    office = Recording(data / "office")
    halved = track(office, whole(office)[::2]).ate_m(office)
    gaps = [
        track(office, [i for i in whole(office) if not gap <= i < gap + 12]).ate_m(office)
        for gap in range(70, 700, 110)
    ]
    print(f"ATE in `office`: {figure(halved)} m at 5 Hz; at most {figure(max(gaps))} m with 12 scans missing.\n")
    return max(halved, *gaps) < 0.1


def spread(recording: Recording, length: int, count: int) -> list[range]:
    """Stretches of scans from all over a recording."""
    return [range(first, first + length) for first in np.linspace(0, len(recording.files) - length, count, dtype=int)]


def recoveries(recording: Recording, gap: int) -> int:
    """In how many stretches the motion from just before a gap to 2 s after it is right."""
    before, found = 80, 0
    for scans in spread(recording, before + gap + 2 * SCANS_PER_SECOND, GAP_PLACES):
        rows = np.array(track(recording, [*scans[:before], *scans[before + gap :]]).rows)[[before - 1, -1]]
        shift = Rotation.from_quat(rows[0, 4:8]).inv().apply(rows[1, 1:4] - rows[0, 1:4])
        positions, rotations = true_poses(recording, rows[:, 0])
        true_shift = rotations[0].inv().apply(positions[1] - positions[0])
        found += bool(np.linalg.norm(shift - true_shift) < max(0.2, 0.02 * float(np.linalg.norm(true_shift))))
    return found


def keeps_accuracy(recording: Recording) -> bool:
    """Over the first 300 scans: as they are, deskewed beforehand, and with gaps that are known to be bridged."""
    scans = range(300)
    gapped = [[i for i in scans if not at <= i < at + gap] for gap in (15, 30) for at in (50, 110, 170)]
    runs = [track(recording, scans, deskew=True), *(track(recording, kept) for kept in [scans, *gapped])]
    return max(run.ate_m(recording) for run in runs) < 0.1


def check_scan_faults(data: Path) -> bool:
    """Some gaps hide a turn in a building that looks the same both ways, so not all can be bridged."""
    rows, holds = [], True
    for recording in recordings.find(data, [name for name in SIMULATED if name != "tunnel"]):
        found = [recoveries(recording, gap) for gap in (15, 30)]
        stretches = spread(recording, 100, DESKEWED_STARTS)
        twice = [track(recording, scans, deskew=True) for scans in stretches]
        noticed = sum(any("already deskewed" in warning for warning in run.warnings) for run in twice)
        alarms = sum(bool(track(recording, scans).warnings) for scans in stretches)
        worst_m = max(run.ate_m(recording) for run in twice)
        rows.append([f"`{recording.name}`", *map(str, [*found, noticed]), figure(worst_m), str(alarms)])
        holds &= min(found) >= 0.75 * GAP_PLACES and noticed == DESKEWED_STARTS and alarms == 0
        # A gap of 80 m on `highway` leaves decimetres.
        holds &= recording.name == "highway" or keeps_accuracy(recording)
    print_table(
        f"With no IMU: of {GAP_PLACES} gaps, those bridged to within 0.2 m or 2 % of the way;"
        f" of {DESKEWED_STARTS} runs of 100 scans, those in which deskewed clouds are noticed.",
        ["Recording", "15 scans missing", "30 scans missing", "Deskewing noticed", "Worst ATE then, m", "False alarms"],
        rows,
    )
    return holds


def check_imu_faults(data: Path) -> bool:
    office = Recording(data / "office")
    stamps, readings = office.imu()
    elapsed_s = (stamps - stamps[0]) / 1e9
    outside_gap = (elapsed_s < 20) | (elapsed_s > 25)
    faults: dict[str, Imu] = {
        "Mounted at 180°": (stamps, readings * [-1, -1, 1, -1, -1, 1]),
        "Gyro in deg/s": (stamps, readings * np.repeat([180 / np.pi, 1], 3)),
        "Acceleration in g": (stamps, readings / np.repeat([1, 9.80665], 3)),
        "Clock 300 ms off": (stamps + 3 * PERIOD_NS, readings),
        "Gyro clipped at 0.5 rad/s": (stamps, np.c_[readings[:, :3].clip(-0.5, 0.5), readings[:, 3:]]),
        "A gap of 5 s": (stamps[outside_gap], readings[outside_gap]),
    }
    alone_m = track(office, whole(office)).ate_m(office)
    runs = {name: track(office, whole(office), imu) for name, imu in faults.items()}
    rows = [[name, f"{run.ate_m(office) / alone_m:.2f}", " ".join(run.warnings)] for name, run in runs.items()]
    print_table("IMU faults in `office`.", ["Fault", "ATE over that with no IMU", "Warning"], rows)
    return all(run.ate_m(office) <= 1.2 * alone_m and len(run.warnings) == 1 for run in runs.values())


def check_endurance(data: Path) -> bool:
    """`city` closes its loop and is driven eight times; `office` stands still for its first second."""
    city = Recording(data / "city")
    positions = true_poses(city, np.loadtxt(city.folder / "times.txt"))[0]
    start = 100
    end = 1000 + int(np.argmin(np.linalg.norm(positions[1000:] - positions[start], axis=1)))
    laps = track(city, [*range(start), *np.resize(np.arange(start, end), 10_000 - start)], restamp=True)
    early_ms, late_ms = fmean(laps.ms[1200:2400]), fmean(laps.ms[-1200:])
    print(
        f"10,000 scans of `city`: {figure(early_ms)} ms and {laps.peak_mb[2400]:.0f} MB on the second lap,"
        f" {figure(late_ms)} ms and {laps.peak_mb[-1]:.0f} MB on the last.\n"
    )
    rest = track(Recording(data / "office"), np.random.default_rng(0).integers(0, 10, 3000), restamp=True)
    wander_m = np.linalg.norm(np.array(rest.rows)[:, 1:4], axis=1).max()
    print(f"At rest in `office` for 5 minutes: at most {figure(wander_m)} m from the start.\n")
    return bool(late_ms < 1.3 * early_ms and laps.peak_mb[-1] < 1.1 * laps.peak_mb[2400] and wander_m < 0.02)


CHECKS: dict[str, Callable[[Path], bool]] = {
    "endurance": check_endurance,
    "covariance": check_covariance,
    "tunnel": check_tunnel,
    "gaps": check_gaps,
    "scans": check_scan_faults,
    "imu": check_imu_faults,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checks", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--data", type=Path, default=recordings.DEFAULT_FOLDER, help="as written by prepare.py")
    args = parser.parse_args()
    failed = [name for name in args.checks if not CHECKS[name](args.data)]
    print(f"Failed: {', '.join(failed)}." if failed else "All checks hold.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
