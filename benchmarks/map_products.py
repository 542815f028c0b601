"""The checks of refinement, the occupancy grid, extension, revisits and localisation in a survey."""

import json
from pathlib import Path

import map_scenes
import numpy as np
from map_bench import Bench, Findings, localize_from, matrices, truth_at
from recordings import Floats
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

REFINED = ["hall-fast", "campus", "city", "highway", "office", "forest"]
REFINED += ["kitti-0001", "kitti-odometry-04", "kitti-01", "nclt"]


def T_world_run(recording: Path, out: Path) -> Floats:
    return np.asarray(truth_at(recording, np.loadtxt(out / "trajectory.tum")[:1, 0])[0])


def misses_m(recording: Path, rows: Floats, T_world_map: Floats) -> Floats:
    true = np.linalg.inv(T_world_map) @ truth_at(recording, rows[:, 0])
    return np.asarray(np.linalg.norm(true[:, :3, 3] - rows[:, 1:4], axis=1))


def refine(bench: Bench) -> Findings:
    for recording in (world for name in bench.names or REFINED for world in bench.worlds(name)):
        plain_s, refined_s = (bench.seconds(recording, "--no-imu", "--loops", *more) for more in ([], ["--refine"]))
        summary = json.loads((bench.scratch / "out/summary.json").read_text())
        before_m, after_m = summary["errors"]["ate_m"], summary["mapping"]["errors"]["ate_m"]
        thickness = " to ".join(f"{1000 * value:.1f}" for value in summary["mapping"]["thickness_m"].values())
        text = f"{recording.name}: ATE {before_m:.4f} m, {after_m:.4f} m refined; {thickness} mm thick; "
        yield f"{text}{refined_s / plain_s:.1f} times as long", after_m <= before_m and refined_s <= 5 * plain_s


def grid(bench: Bench) -> Findings:
    """People walk in the hall, and its drone flies over the boxes."""
    for name in bench.names or ["office", "hall-fast"]:
        recording, path = bench.recording(name), bench.scratch / "grid.yaml"
        out = bench.run(recording, "--loops", "--grid", path)
        fields = dict(line.split(": ") for line in path.read_text().splitlines()[1:])
        origin, cell_m = np.array(json.loads(fields["origin"])[:2]), float(fields["resolution"])
        _, _, size, _, pixels = path.with_suffix(".pgm").read_bytes().split(b"\n", 4)
        greys = np.frombuffer(pixels, np.uint8).reshape(-1, int(size.split()[0]))[::-1]
        T_grid_run = matrices(
            np.array([json.loads((out / "summary.json").read_text())["mapping"]["T_grid_trajectory"]])
        )
        T_world_grid = T_world_run(recording, out) @ np.linalg.inv(T_grid_run[0])

        occupied = origin + cell_m * (np.argwhere(greys == 0)[:, ::-1] + 0.5)
        true = map_scenes.surface_points(name, 1000, np.array([(-30, -30, 0.1), (40, 30, 1.85)]))
        apart_m = KDTree(true[:, :2]).query(occupied @ T_world_grid[:2, :2].T + T_world_grid[:2, 3])[0]
        share = np.mean(apart_m <= 0.1)
        yield (
            f"{name}: {100 * share:.1f} % of {len(occupied)} occupied cells are within 10 cm of a surface",
            share >= 0.95,
        )
        walked = (np.linalg.inv(T_world_grid) @ truth_at(recording, np.loadtxt(out / "trajectory.tum")[:, 0]))[:, :2, 3]
        columns, rows = ((walked - origin) // cell_m).astype(int).T
        free = np.mean(greys[rows, columns] == 254)
        yield f"{name}: {100 * free:.1f} % of the path is free", free == 1


def extend(bench: Bench) -> Findings:
    """The second half starts where the first ends. Then the scans of its middle are localised."""
    for name in bench.names or ["office"]:
        recording, saved = bench.recording(name), bench.scratch / "extended.tmap"
        half = len(np.loadtxt(recording / "times.txt")) // 2
        T_world_map = T_world_run(recording, bench.run(recording, "-n", half, "--map", saved))
        out = bench.run(recording, "-j", half, "--extend", saved, "--map", saved)
        links = json.loads((out / "summary.json").read_text())["mapping"]["map_links"]
        worst_m = misses_m(recording, np.loadtxt(out / "trajectory_optimized.tum"), T_world_map).max()
        yield f"{name}: the second half has {links} links, and is within {worst_m:.3f} m", worst_m <= 0.05
        searching, rows = localize_from(bench, recording, saved, "-j", half * 4 // 3, "-n", half // 3)
        worst_m = misses_m(recording, rows, T_world_map).max() if len(rows) else np.inf
        yield f"{name}: found in the new part after {searching} scans, then within {worst_m:.3f} m", worst_m <= 0.05


def laps(bench: Bench) -> Findings:
    recording, saved, sizes_mb = bench.recording("laps"), bench.scratch / "laps.tmap", []
    for flags in (["-n", map_scenes.LAP_SCANS], ["-n", 1000], []):
        bench.run(recording, "--map", saved, *flags)
        sizes_mb.append(saved.stat().st_size / 1e6)
    text = "{:.2f} MB after one lap, {:.2f} MB after 100 s and {:.2f} MB after all".format(*sizes_mb)
    yield f"{map_scenes.LAPS} laps: {text}", max(sizes_mb) <= 1.25 * sizes_mb[0]


def survey(bench: Bench) -> Findings:
    """The cloud is drawn from the scene itself, turned and 500 m from its origin. There is no initial pose."""
    T_map_world = matrices(np.array([[300, -400, 20, *Rotation.from_euler("z", 0.6).as_quat()]]))[0]
    for name in bench.names or ["office", "hall-fast", "campus"]:
        recording, path = bench.recording(name), bench.scratch / "survey.ply"
        truth = np.loadtxt(recording / "truth.tum")[:, 1:4]
        within = np.array([truth.min(0) - 30, truth.max(0) + 30])
        points = map_scenes.surface_points(name, 200, within) @ T_map_world[:3, :3].T + T_map_world[:3, 3]
        fields = "".join(f"property float {axis}\n" for axis in "xyz")
        header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{fields}end_header\n"
        path.write_bytes(header.encode() + points.astype("<f4").tobytes())
        for start in (0, 150, 300):
            searching, rows = localize_from(bench, recording, path, "-j", start, "-n", 150)
            worst_m = misses_m(recording, rows, np.linalg.inv(T_map_world)).max() if len(rows) else np.inf
            yield (
                f"{name} from scan {start}: found after {searching} scans, then within {worst_m:.3f} m",
                worst_m <= 0.05,
            )
