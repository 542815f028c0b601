#!/usr/bin/env python3
"""Repeat the two studies of the MARS paper with `--preset paper`: storage by adaptive resolution, and spline shapes."""

import argparse

import recordings
import systems
from tables import figure, print_table

STORAGES = ["lattice", "grid", "block_grid"]
ORDERS_AND_WINDOWS = [(order, order + extra) for order in (2, 3, 4) for extra in (0, 1, 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    systems.add_common_arguments(parser)
    parser.add_argument("--recording", default="hall-fast", metavar="NAME")
    parser.add_argument("--scans", type=int, help="only the first so many")
    args = parser.parse_args()
    [recording] = recordings.find(args.data, [args.recording])

    def measure(*settings: str) -> list[str]:
        flags = ["--preset", "paper", *(f"--set={setting}" for setting in settings)]
        run = systems.run_tharsis(
            args.program, recording.folder, flags + (["-n", str(args.scans)] if args.scans else [])
        )
        return [figure(run.ate_m(recording)), figure(run.ms.mean())]

    print_table(
        f"Storage and adaptive resolution on `{recording.name}`, on one thread.",
        ["Storage", "Adaptive resolution", "ATE m", "ms per scan"],
        [
            [f"`{storage}`", adaptive, *measure(f"map.storage={storage}", f"surfels.adaptive={adaptive}")]
            for storage in STORAGES
            for adaptive in ("on", "off")
        ],
    )
    print_table(
        f"The spline's order and window on `{recording.name}`, on one thread.",
        ["Order", "Window in scans", "ATE m", "ms per scan"],
        [
            [str(order), str(window), *measure(f"spline.order={order}", f"spline.window={window}")]
            for order, window in ORDERS_AND_WINDOWS
        ],
    )


if __name__ == "__main__":
    main()
