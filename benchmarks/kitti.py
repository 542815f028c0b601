#!/usr/bin/env python3
"""Score KITTI's odometry sequences 00 to 10 by KITTI's own metric, at the defaults. Further flags go to `tharsis run`.

The folder is KITTI's `dataset`: `poses/00.txt`, and `sequences/00` with `velodyne`, `calib.txt` and `times.txt`.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import fmean

SEQUENCES = [f"{number:02d}" for number in range(11)]
FIGURES = {"kitti_percent": "Translation, %", "kitti_deg_per_100m": "Rotation, °/100 m", "ate_m": "ATE, m"}


def score(program: Path, root: Path, sequence: str, out: Path, flags: list[str]) -> list[float]:
    """In the left camera's frame, as KITTI's development kit has it. Raises RuntimeError."""

    def tharsis(*words: str | Path) -> str:
        process = subprocess.run([program, *words], capture_output=True, text=True, check=False)
        if process.returncode:
            raise RuntimeError(process.stderr.strip().rpartition("\n")[2])
        return process.stdout

    tharsis("run", root / "sequences" / sequence, "--out", out, *flags)
    lines = tharsis("eval", out / "trajectory_kitti_camera.txt", root / "poses" / f"{sequence}.txt").splitlines()
    values = {line.split()[0]: line.split()[1] for line in lines}
    if values["kitti_percent"] == "-":
        raise RuntimeError("it is shorter than the 100 m that the metric needs")
    return [float(values[key]) for key in FIGURES]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--program", type=Path, default=Path(__file__).resolve().parents[1] / "build" / "tharsis")
    parser.add_argument("--out", type=Path, default=Path("results/kitti"), help="gets a result folder for each")
    args, flags = parser.parse_known_args()
    found = [sequence for sequence in SEQUENCES if (args.folder / "sequences" / sequence / "velodyne").is_dir()]
    if not found:
        raise SystemExit(f"{args.folder} has no sequences/00/velodyne or the like: name KITTI's `dataset` folder")
    if not args.program.is_file():
        raise SystemExit(f"{args.program} is missing: run make")

    def show(*cells: str) -> None:
        print("| " + " | ".join(cells) + " |", flush=True)

    show("Sequence", *FIGURES.values(), "ms per scan", "Verdict")
    show(*["---"] * (len(FIGURES) + 3))
    scores = []
    for sequence in found:
        try:
            scores.append(score(args.program.absolute(), args.folder, sequence, args.out / sequence, flags))
        except RuntimeError as error:
            show(sequence, *[""] * (len(FIGURES) + 1), f"failed: {error}")
            continue
        summary = json.loads((args.out / sequence / "summary.json").read_text())
        figures = [*scores[-1], summary["ms_per_scan"]["mean"]]
        show(sequence, *(f"{value:.3f}" for value in figures), summary["verdict"]["grade"])
    if scores:
        means = (f"{fmean(column):.3f}" for column in zip(*scores, strict=True))
        show(f"Mean of {len(scores)} of the {len(SEQUENCES)}", *means, "", "")
    return int(len(scores) < len(found))


if __name__ == "__main__":
    sys.exit(main())
