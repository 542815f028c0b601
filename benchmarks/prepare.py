#!/usr/bin/env python3
"""Write the simulated recordings that are not there yet. All eight take about 5 minutes and 6 GB."""

import argparse
import shutil
from pathlib import Path

from recordings import DEFAULT_FOLDER, SIMULATED
from simulate import simulate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER, help="where they go; use one folder for each seed")
    parser.add_argument("--recordings", nargs="+", choices=SIMULATED, default=SIMULATED, metavar="NAME")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for name in args.recordings:
        out, unfinished = args.data / name, args.data / ".unfinished" / name
        if out.exists():
            print(f"{out} is already there")
            continue
        shutil.rmtree(unfinished, ignore_errors=True)
        simulate(name, unfinished, args.seed)
        print(f"Wrote {unfinished.rename(out)}", flush=True)


if __name__ == "__main__":
    main()
