#!/usr/bin/env python3
"""Check loop closure, refinement, GNSS, the maps and localisation against the ground truth. Exits 1 on a failure."""

import argparse
import csv
import json
import sys
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path

import map_products
import map_scenes
import numpy as np
from map_bench import Bench, Findings, localize_from, matrices, truth_at
from recordings import REAL, SIMULATED, Floats
from scipy.spatial.transform import Rotation
from simulation.scenes import SCENES
from systems import add_common_arguments

STARTS, START_SCANS, CARRIES = 20, 60, 6


def loops(bench: Bench) -> Findings:
    """A loop is false if it misses the true motion by 0.5 m or 2 degrees."""
    for name in bench.names or [*REAL, *SIMULATED, "twin-rooms"]:
        for recording in bench.worlds(name):
            out = bench.run(recording, "--no-imu", "--loops")
            summary = json.loads((out / "summary.json").read_text())
            text = f"{recording.parent.name}/{recording.name}: ATE {summary['errors']['ate_m']:.4f} m, "
            text += f"{summary['mapping']['errors']['ate_m']:.4f} m with {summary['mapping']['loops']} loops"
            if not summary["mapping"]["loops"]:
                yield text, True
                continue
            rows = np.loadtxt(out / "loops.csv", delimiter=",", skiprows=1, ndmin=2)
            true = np.linalg.inv(truth_at(recording, rows[:, 0])) @ truth_at(recording, rows[:, 1])
            errors = np.linalg.inv(true) @ matrices(rows[:, 2:])
            worst_m = np.linalg.norm(errors[:, :3, 3], axis=1).max()
            worst_deg = np.degrees(Rotation.from_matrix(errors[:, :3, :3]).magnitude().max())
            yield f"{text}, the worst off by {worst_m:.3f} m and {worst_deg:.2f} deg", worst_m < 0.5 and worst_deg < 2


def paper(bench: Bench) -> Findings:
    summary = json.loads(
        (bench.run(bench.recording("city"), "--preset", "paper", "--loops") / "summary.json").read_text()
    )
    without_m, with_m = summary["errors"]["ate_m"], summary["mapping"]["errors"]["ate_m"]
    yield f"city, paper preset: ATE {without_m:.3f} m, {with_m:.3f} m with loops", with_m <= without_m / 2


def cost(bench: Bench) -> Findings:
    """The lesser of two runs, since the first also fills the disk cache."""
    for name in bench.names or ["hall-fast", "campus", "city", "office"]:
        recording = bench.recording(name)
        plain_s, loops_s = np.min(
            [(bench.seconds(recording), bench.seconds(recording, "--loops")) for _ in range(2)], axis=0
        )
        ratio = loops_s / plain_s
        yield f"{name}: {ratio:.2f} times as long with loops, {loops_s:.2f} s against {plain_s:.2f} s", ratio <= 1.5


def gnss(bench: Bench) -> Findings:
    """The seeds draw the fixes. The GeoJSON track is compared as it is, with no alignment."""
    recording, folder = bench.recording("highway"), bench.scratch / "highway-gnss"
    folder.mkdir()
    for path in recording.iterdir():
        (folder / path.name).symlink_to(path.resolve())
    for seed in bench.seeds:
        map_scenes.write_fixes(np.loadtxt(recording / "truth.tum"), folder / "gnss.csv", seed)
        for flags in ([], ["--no-imu"]):
            out = bench.run(folder, "--gnss", *flags)
            line = json.loads((out / "track.geojson").read_text())["features"][0]["geometry"]["coordinates"]
            true = truth_at(recording, np.loadtxt(out / "trajectory_optimized.tum")[:, 0])[:, :3, 3]
            rms_m = np.sqrt(np.mean(np.sum((map_scenes.to_world(np.array(line)[:, [1, 0, 2]]) - true) ** 2, 1)))
            rejected = json.loads((out / "summary.json").read_text())["mapping"]["fixes_rejected"]
            yield f"highway, fixes {seed} {' '.join(flags)}: {rms_m:.2f} m RMS, {rejected} rejected", rms_m < 1
            rows = np.loadtxt(out / "trajectory_optimized.tum")
            ups = (matrices(rows[:, 1:]) @ np.linalg.inv(truth_at(recording, rows[:, 0])))[:, 2, 2]
            tilt_deg = np.degrees(np.arccos(min(ups.min(), 1)))
            yield f"highway, fixes {seed} {' '.join(flags)}: tilted by at most {tilt_deg:.2f} deg", tilt_deg < 1


def cloud(bench: Bench) -> Findings:
    recording, path = bench.recording("hall-fast"), bench.scratch / "cloud.ply"

    def in_world(*flags: object) -> Floats:
        out = bench.run(recording, "--cloud", path, *flags)
        first = truth_at(recording, np.loadtxt(out / "trajectory.tum")[:1, 0])[0]
        points = np.frombuffer(path.read_bytes().split(b"end_header\n", 1)[1], "<f4").reshape(-1, 3)
        return np.asarray(points @ first[:3, :3].T + first[:3, 3])

    def on_people(points: Floats) -> int:
        """Above the floor along their round, from which the boxes keep away."""
        low = points[(points[:, 2] > 0.06) & (points[:, 2] < 1.85)]
        return int(np.sum(world.movers[0].route.distance(low[:, :2]) < 0.4))

    world = map_scenes.world_of("hall-fast", 0)
    SCENES["hall-fast"](world)
    kept, cleaned = in_world("--set", "mapping.cloud_keeps_moving=true"), in_world()
    for axis, place in ((0, -28), (0, 28), (1, -13), (1, 13)):
        along, reach = cleaned[:, 1 - axis], 27.5 if axis else 12.5
        between_pillars = np.abs((along + 3) % 6 - 3) > 0.45 if axis else True
        chosen = (np.abs(cleaned[:, axis] - place) < 0.25) & (np.abs(along) < reach) & between_pillars
        wall = cleaned[chosen & (np.abs(cleaned[:, 2] - 5.5) < 2.5)]
        rms_m = np.linalg.svd(wall - wall.mean(0), compute_uv=False)[2] / np.sqrt(len(wall))
        yield f"hall-fast: the wall at {'xy'[axis]} = {place} is {100 * rms_m:.1f} cm thick (RMS)", rms_m <= 0.03
    before, after = on_people(kept), on_people(cleaned)
    yield f"hall-fast: {100 - 100 * after / before:.1f} % of {before} points on people are gone", after <= before / 10
    lost = 1 - (len(cleaned) - after) / (len(kept) - before)
    yield f"hall-fast: {100 * lost:.2f} % of the other {len(kept) - before} points are gone", lost < 0.02


def localization(bench: Bench, suffix: str = "") -> Findings:
    """From 20 starts: the earliest to the recording's end, the others for 6 s.

    A pose should be the mapping run's nearest one, plus the true offset from it.
    """
    for name in bench.names or list(map_scenes.SECOND_PASSES):
        saved, track = bench.mapped(name)
        true_track = truth_at(bench.recording(name), track[:, 0])
        map_from_world = matrices(track[:, 1:]) @ np.linalg.inv(true_track)
        yield f"{name}: the saved map has {saved.stat().st_size / 1e6:.1f} MB", saved.stat().st_size < 30e6

        recording = bench.recording(name + suffix)
        waits_s, errors_m = [], []
        scans = len(np.loadtxt(recording / "times.txt"))
        for rank, start in enumerate(sorted(np.random.default_rng(0).integers(0, scans - START_SCANS, STARTS))):
            searching, rows = localize_from(bench, recording, saved, "-j", start, "-n", START_SCANS if rank else scans)
            if not len(rows):
                if rank == 0:
                    yield f"{recording.name}: never found from scan {start}", False
                continue
            true = truth_at(recording, rows[:, 0])
            apart = np.linalg.norm(true[:, None, :3, 3] - true_track[:, :3, 3], axis=2)
            expected = map_from_world[apart.argmin(1)] @ true
            waits_s.append((searching + 1) / 10)
            errors_m.append(np.linalg.norm(expected[:, :3, 3] - rows[:, 1:4], axis=1).max())
            if rank == 0:
                text = f"{recording.name}: within {errors_m[0]:.3f} m for {rows[-1, 0] - rows[0, 0]:.0f} s, to the end"
                yield text, errors_m[0] <= 0.05
        good = sum(wait <= 3 and error <= 0.05 for wait, error in zip(waits_s, errors_m, strict=True))
        wrong = sum(error > 0.5 for error in errors_m)
        text = f"{recording.name}: {good} of {STARTS} found within 3 s and kept within 5 cm, {wrong} wrongly; "
        text += f"{len(waits_s)} found, "
        text += f"after at most {max(waits_s, default=0):.1f} s and within {max(errors_m, default=0):.3f} m"
        yield text, good >= STARTS - 1 and wrong == 0


def wrong_map(bench: Bench) -> Findings:
    """The two halls have the same walls, pillars and roof; only the boxes differ."""
    for mapped, others in (("hall-fast", ["hall-slow", "office"]), ("campus", ["forest", "city"])):
        saved, _ = bench.mapped(mapped)
        for name, flags in product(others, ([], ["--initial-pose", "0,0,0,0"])):
            searching, rows = localize_from(bench, bench.recording(name), saved, "-n", 400, *flags)
            text = " ".join([name, "in the map of", mapped, *flags])
            yield f"{text}: {searching} scans searching, {len(rows)} claimed", not len(rows)


def outside(bench: Bench) -> Findings:
    """Each of two maps holds a third of the office, whose corridors and corners are all alike."""
    recording, saved = bench.recording("office"), bench.scratch / "third.tmap"
    for first in (0, 360):
        T_world_map = map_products.T_world_run(recording, bench.run(recording, "-j", first, "-n", 250, "--map", saved))
        errors_m = []
        for start in range(0, 660, 22):
            _, rows = localize_from(bench, recording, saved, "-j", start, "-n", START_SCANS)
            if len(rows):
                errors_m.append(map_products.misses_m(recording, rows, T_world_map).max())
        wrong = sum(error > 0.5 for error in errors_m)
        yield f"office, mapped from scan {first}: {len(errors_m)} of 30 starts found, {wrong} wrongly", not wrong


def carried(bench: Bench) -> Findings:
    """After 4 s the scans go on from elsewhere in the recording, at once or after a gap of 3 s. There is no IMU."""
    for name in bench.names or [*map_scenes.SECOND_PASSES, "office", "twin-rooms"]:
        (saved, track), recording = bench.mapped(name), bench.recording(name)
        starts = np.random.default_rng(0).integers(0, len(track) - START_SCANS, (CARRIES, 2))
        silent, found = 0, 0
        for (first, second), gap_s in product(starts, (0, 3)):
            scans = np.r_[first : first + 40, second : second + START_SCANS]
            map_scenes.write_splice(recording, scans, 40, gap_s, bench.scratch / "splice")
            out = bench.run(bench.scratch / "splice", "--localize", saved)
            with (out / "scans.csv").open() as file:
                claimed = np.array([row["status"] in ("ok", "degenerate") for row in csv.DictReader(file)])
            right = np.linalg.norm(np.loadtxt(out / "trajectory.tum")[:, 1:4] - track[scans, 1:4], axis=1) < 0.5
            silent += int(np.sum(claimed & ~right))
            found += bool(claimed[-1] and right[-1])
        yield f"{name}: {silent} poses wrong in silence, {found} of {2 * CARRIES} found again within 6 s", not silent


CHECKS: dict[str, Callable[[Bench], Findings]] = {
    "loops": loops,
    "paper": paper,
    "cost": cost,
    "gnss": gnss,
    "cloud": cloud,
    "localize": localization,
    "second-pass": lambda bench: localization(bench, "-second"),
    "wrong-map": wrong_map,
    "outside": outside,
    "carried": carried,
    "refine": map_products.refine,
    "grid": map_products.grid,
    "extend": map_products.extend,
    "laps": map_products.laps,
    "survey": map_products.survey,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"of {', '.join(CHECKS)}; all unless given")
    parser.add_argument("--names", nargs="+", help="scenes, for the checks that take several")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="simulated if they are missing")
    parser.add_argument(
        "--other-seeds", nargs="+", type=Path, default=[], help="for loops: folders that prepare.py --seed wrote"
    )
    add_common_arguments(parser)
    args = parser.parse_args()
    if unknown := set(args.checks) - set(CHECKS):
        parser.error(f"no such check: {', '.join(sorted(unknown))}")
    args.data.mkdir(parents=True, exist_ok=True)
    failed = False
    with tempfile.TemporaryDirectory(dir=args.data) as scratch:
        bench = Bench(args.program, args.data, Path(scratch), args.names, args.seeds, args.other_seeds)
        for check in args.checks or CHECKS:
            for text, holds in CHECKS[check](bench):
                print("holds " if holds else "FAILS ", text, flush=True)
                failed = failed or not holds
    sys.exit(failed)


if __name__ == "__main__":
    main()
