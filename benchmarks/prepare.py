#!/usr/bin/env python3
"""Write the recordings that are not there yet. The eight simulated ones take about 5 minutes and 6 GB."""

import argparse
import lzma
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from recordings import DEFAULT_FOLDER, NAMES, REAL, SIMULATED, write_pcd
from simulate import simulate


def packed_scans(part: Path, fourth_per_unit: float) -> Iterator[NDArray[np.float32]]:
    """A count, each scan's size, then the byte planes of the zigzag-coded differences of four whole numbers a point."""
    data = lzma.decompress(part.read_bytes())
    sizes = np.frombuffer(data, "<u4", int.from_bytes(data[:4], "little"), 4)
    planes = np.frombuffer(data, "u1", offset=4 + sizes.nbytes).reshape(16, -1)
    zigzag = np.ascontiguousarray(planes.T).view("<u4").astype(np.int64)
    rows = np.cumsum((zigzag >> 1) ^ -(zigzag & 1), axis=0) / [1e3, 1e3, 1e3, fourth_per_unit]
    yield from np.split(rows.astype("<f4"), np.cumsum(sizes)[:-1])


def unpack(source: Path, out: Path) -> None:
    """After x, y and z in mm, `scans-*.xz` has the point time in µs, and `bright-*.xz` the intensity."""
    (out / "scans").mkdir(parents=True)
    timed = not any(source.glob("bright-*.xz"))
    scans = (rows for part in sorted(source.glob("*.xz")) for rows in packed_scans(part, 1e6 if timed else 1))
    for index, rows in enumerate(scans):
        if timed and rows[:, 3].any():
            write_pcd(out / "scans" / f"{index:06d}.pcd", rows)
        else:
            rows.tofile(out / "scans" / f"{index:06d}.bin")
    for file in source.iterdir():
        if file.suffix != ".xz":
            shutil.copyfile(file, out / file.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER, help="where they go; use one folder for each seed")
    parser.add_argument("--recordings", nargs="+", choices=NAMES, metavar="NAME")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--real", type=Path, metavar="DIR", help="the packed real recordings, a folder for each")
    args = parser.parse_args()
    names = args.recordings or (NAMES if args.real else SIMULATED)
    if missing := [name for name in names if name in REAL and not (args.real and (args.real / name).is_dir())]:
        parser.error(f"--real must name the folder that holds {', '.join(missing)}")
    for name in names:
        out, unfinished = args.data / name, args.data / ".unfinished" / name
        if out.exists():
            print(f"{out} is already there")
            continue
        shutil.rmtree(unfinished, ignore_errors=True)
        if name in REAL:
            unpack(args.real / name, unfinished)
        else:
            simulate(name, unfinished, args.seed)
        print(f"Wrote {unfinished.rename(out)}", flush=True)


if __name__ == "__main__":
    main()
