#!/usr/bin/env python3
"""Run Tharsis on the trials, and judge each by trials/trials.tsv. Exits 1 if one falls short."""

import argparse
import sys
import tempfile
from pathlib import Path

import systems
from tables import print_table
from trials.catalogue import FAULTS, prepare, rules
from trials.judge import FIGURES, judge


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="trials, or groups of them; all by default")
    systems.add_common_arguments(parser)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="other worlds; a fault keeps its recording")
    parser.add_argument("--control", action="store_true", help="the scenes without their hardship")
    args = parser.parse_intermixed_args()
    if unknown := set(args.names).difference(*({rule.trial, rule.group} for rule in rules())):
        parser.error(f"no trial or group is called {', '.join(sorted(unknown))}")

    rows = []
    for rule in rules():
        if args.names and not {rule.trial, rule.group} & set(args.names):
            continue
        for seed in args.seeds[:1] if rule.trial in FAULTS else args.seeds:
            name = f"`{rule.trial}`{', no IMU' * ('--no-imu' in rule.flags)}"
            print(f"{name}, seed {seed}", file=sys.stderr)
            folder = prepare(args.data, rule.trial, seed, args.control)
            with tempfile.TemporaryDirectory() as scratch:
                figures, shortfalls = judge(args.program, folder, rule, Path(scratch) / "out")
            rows.append([name, str(seed), *figures, "; ".join(shortfalls)])
    held = sum(not row[-1] for row in rows)
    print_table(f"{held} of {len(rows)} hold.", ["Trial", "Seed", *FIGURES, "Falls short"], rows)
    return int(held < len(rows))


if __name__ == "__main__":
    sys.exit(main())
