#!/usr/bin/env python3
"""Print the accuracy table: Tharsis beside its peers, on whole recordings and one thread."""

import argparse
import sys

import recordings
import systems
from recordings import Recording
from systems import PEERS, TITLES, Run
from tables import figure, print_table


def run(system: str, recording: Recording, args: argparse.Namespace) -> Run:
    print(f"{TITLES[system]} on {recording.name}", file=sys.stderr)
    if system in PEERS:
        return systems.run_peer_cached(system, recording, args.budget, args.data / ".peers")
    return systems.run_tharsis(args.program, recording.folder, [] if system == "imu" else ["--no-imu"])


def row(recording: Recording, args: argparse.Namespace) -> list[str]:
    runs = {system: run(system, recording, args) for system in args.systems if systems.applies(system, recording)}
    errors = {system: result.ate_m(recording) for system, result in runs.items()}
    best = min((errors[system] for system in runs if not runs[system].stopped), default=None)

    def cell(system: str) -> str:
        if system not in runs:
            return "no IMU"
        text, result = figure(errors[system]), runs[system]
        if result.stopped:
            return f"{text} ({result.stopped} after {len(result.ms)} of {len(recording.files)} scans)"
        return f"**{text}**" if errors[system] == best and recording.has_truth else text

    kind = "simulated" if recording.name not in recordings.REAL else "real"
    return [f"`{recording.name}`", kind if recording.has_truth else f"{kind}, no truth", *map(cell, args.systems)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    systems.add_common_arguments(parser)
    parser.add_argument("--recordings", nargs="+", metavar="NAME")
    parser.add_argument("--systems", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--budget", type=float, default=100, help="seconds of processor time for each run of a peer")
    args = parser.parse_args()
    titles = [
        f"{TITLES[name]} {systems.peer_version(name)}" if name in PEERS else TITLES[name] for name in args.systems
    ]
    print_table(
        "Absolute trajectory error in metres. The best whole run is bold. A peer is stopped after "
        f"{args.budget:g} s of processor time and scored on the scans that it did. Where there is no truth, the figure "
        "is the distance from another estimate.",
        ["Recording", "Data", *titles],
        [row(recording, args) for recording in recordings.find(args.data, args.recordings)],
    )


if __name__ == "__main__":
    main()
