#!/usr/bin/env python3
"""Time Tharsis and its peers side by side, at their defaults, on the first scans of each recording.

Every clock runs from a decoded scan to its pose and the map update. Run it on a machine that is otherwise idle.
"""

import argparse
import platform
import re
import sys
import timeit
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import recordings
import speed_cases
import systems
from recordings import Recording
from systems import PEERS, TITLES, Run
from tables import figure, print_table

PARTS = ["peers", "process", "worst", "paper", "bag", "scaling"]
DENSE = ["kitti-0001", "hall-fast", "city"]
START_UP_SCANS = 10
REPEATS = 3
OUR_FLAGS = {"lidar": ["--no-imu"], "imu": [], "paper": ["--preset", "paper"]}

# By system, then by recording.
Results = dict[str, dict[Recording, Run]]


def measure(chosen: list[str], recording: Recording, threads: int, args: argparse.Namespace) -> dict[str, Run]:
    """A peer's run is a hundred times as long, so ours is repeated before and after each, under the same conditions."""
    print(f"{recording.name}, {threads} thread(s)", file=sys.stderr)
    repeats: dict[str, list[Run]] = {system: [] for system in chosen if system not in PEERS}

    def repeat_ours() -> None:
        for system in list(repeats) * REPEATS:
            flags = ["-n", str(args.scans), *OUR_FLAGS[system]]
            repeats[system].append(systems.run_tharsis(args.program, recording.folder, flags, threads))

    results = {}
    repeat_ours()
    for peer in (system for system in chosen if system in PEERS):
        flags = ["--threads", str(threads), "--scans", str(args.scans), "--budget", str(args.budget)]
        results[peer] = systems.parse_peer(systems.peer_output(peer, recording, flags))
        repeat_ours()
    return results | {system: systems.averaged(runs) for system, runs in repeats.items()}


def one_pass_ms(recording: Recording) -> float:
    """The least that any system can spend: one vectorised pass over a scan that is in the cache."""
    rows = recordings.read_rows(recording.files[0]).copy()
    return 1000 * min(timeit.repeat(rows.max, number=20, repeat=5)) / 20


def p99_after_start_up(run: Run) -> float:
    """Over all repeats together, since their mean would hide the jitter."""
    first = min(START_UP_SCANS, len(run.ms) - 1)
    return float(np.percentile([ms[first:] for ms in run.repeats_ms or [run.ms]], 99))


def worst_ms(run: Run) -> float:
    """The least over the repeats, since the machine also stalls by itself."""
    return min(float(ms.max()) for ms in run.repeats_ms or [run.ms])


def speed_up(ours: Run, theirs: Run) -> float:
    """On the scans that both did."""
    both = min(len(ours.ms), len(theirs.ms))
    return float(theirs.ms[:both].mean() / ours.ms[:both].mean())


def print_measure(
    title: str, results: Results, chosen: list[Recording], value: Callable[[Run, Recording], float]
) -> None:
    def cell(runs: dict[Recording, Run], recording: Recording) -> str:
        if (run := runs.get(recording)) is None:
            return ""
        return figure(value(run, recording)) + (f" ({len(run.ms)} scans)" if run.stopped else "")

    rows = [[f"`{recording.name}`", *(cell(runs, recording) for runs in results.values())] for recording in chosen]
    print_table(title, ["Recording", *(TITLES[system] for system in results)], rows)


def ratio_rows(results: Results) -> Iterable[list[str]]:
    for ours, peer in (("lidar", "kiss-icp"), ("lidar", "genz-icp"), ("imu", "rko-lio")):
        pairs = [(recording, run) for recording, run in results.get(ours, {}).items() if peer in results]
        ratios = {recording.name: speed_up(run, results[peer][recording]) for recording, run in pairs}
        if ratios:
            least = min(ratios, key=ratios.__getitem__)
            dense = figure(geometric_mean(ratios[name] for name in DENSE)) if set(DENSE) <= set(ratios) else ""
            overall = f"{figure(geometric_mean(ratios.values()))} over {len(ratios)}"
            yield [f"{TITLES[ours]} against {TITLES[peer]}", overall, dense, f"{figure(ratios[least])} on `{least}`"]


def print_comparison(results: Results, chosen: list[Recording], threads: int) -> None:
    where = "one thread" if threads == 1 else f"{threads} threads"
    print_measure(f"Mean ms per scan, start-up included, on {where}.", results, chosen, lambda run, _: run.ms.mean())
    print_measure(f"Median in ms, on {where}.", results, chosen, lambda run, _: float(np.median(run.ms)))
    print_measure(f"The worst scan in ms, on {where}.", results, chosen, lambda run, _: worst_ms(run))
    print_measure(
        f"99th percentile in ms, after start-up, on {where}.", results, chosen, lambda run, _: p99_after_start_up(run)
    )
    print_measure(
        f"Peak memory of the process in MB, on {where}. A peer's includes Python, NumPy and SciPy.",
        results,
        chosen,
        lambda run, _: run.peak_memory_mb,
    )
    header = ["Times as fast", "Geometric mean", f"The same over {', '.join(f'`{name}`' for name in DENSE)}", "Least"]
    print_table(f"Ratios of the mean times, on {where}.", header, ratio_rows(results))


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    drawing = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = drawing.subplots()
    # The large marks cover the recordings that every system ran on, so that they can be compared.
    common = set.intersection(*(set(runs) for runs in results.values()))
    for (system, runs), marker in zip(results.items(), "oDs^v", strict=False):
        points = {key: (run.ms.mean(), run.ate_m(key)) for key, run in runs.items() if key.has_truth}
        if shared := [point for key, point in points.items() if key in common]:
            x, y = np.transpose(list(points.values()))
            small = axes.scatter(x, y, s=16, marker=marker, alpha=0.45, linewidths=0)
            x, y = np.exp(np.log(shared).mean(0))
            colour = small.get_facecolor()[0]
            axes.scatter(x, y, s=130, marker=marker, color=colour, alpha=1, edgecolors="k", label=TITLES[system])
    axes.set(xscale="log", yscale="log", xlabel="Mean time per scan (ms)", ylabel="Absolute trajectory error (m)")
    axes.set_title("Small: one recording. Large: geometric mean over the recordings with an IMU.", fontsize=9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.grid(alpha=0.25)
    drawing.legend(loc="outside right center", frameon=False, labelspacing=1)
    drawing.savefig(path, dpi=130)


def compare(args: argparse.Namespace) -> None:
    chosen = recordings.find(args.data, args.recordings)
    by_threads: list[Results] = []
    for threads in args.threads:
        results: Results = {system: {} for system in args.systems}
        for recording in chosen:
            applying = [system for system in args.systems if systems.applies(system, recording)]
            for system, run in measure(applying, recording, threads, args).items():
                results[system][recording] = run
        print_comparison(results, chosen, threads)
        by_threads.append(results)
    title = "ATE in metres over these scans. `opencalib` and `vlp16` have no truth, only another estimate."
    print_measure(title, by_threads[0], chosen, lambda run, key: run.ate_m(key))
    floor = [[f"`{recording.name}`", figure(one_pass_ms(recording))] for recording in chosen]
    print_table("The floor: one pass over a scan in the cache.", ["Recording", "ms"], floor)
    if args.plot:
        plot(by_threads[0], args.plot)


def paper_row(args: argparse.Namespace) -> list[str]:
    [hall] = recordings.find(args.data, ["hall-fast"])
    runs = measure(["paper", "kiss-icp"], hall, 1, args)
    kiss, paper = runs["kiss-icp"], runs["paper"]
    times = f"{figure(kiss.ms.mean())} ms and {figure(paper.ms.mean())} ms per scan"
    return ["KISS-ICP over `--preset paper` on `hall-fast`, one thread", times, figure(speed_up(paper, kiss))]


def print_worst_scans(args: argparse.Namespace) -> None:
    [kitti] = recordings.find(args.data, ["kitti-0001"])
    unit_ms = float(measure(["kiss-icp"], kitti, 1, args)["kiss-icp"].ms.mean())
    print_table(
        f"The slowest scans of all inputs. A unit is KISS-ICP's mean on `kitti-0001`, {figure(unit_ms)} ms.",
        ["Input", "Scan", "ms", "Units"],
        speed_cases.worst_scans(args.program, args.data, recordings.find(args.data, args.recordings), unit_ms),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    systems.add_common_arguments(parser)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--systems", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--recordings", nargs="+", metavar="NAME")
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--scans", type=int, default=100)
    parser.add_argument("--budget", type=float, default=60, help="seconds of processor time for each run of a peer")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw error against time, as SVG or PNG")
    args = parser.parse_args()

    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    peers = [name for name in args.systems if name in PEERS and {"peers", "worst", "paper"} & set(args.parts)]
    versions = "".join(f", {PEERS[name]} {systems.peer_version(name)}" for name in peers)
    print(f"The first {args.scans} scans. {processor[0]}{versions}.\n")
    if "peers" in args.parts:
        compare(args)
    if "process" in args.parts:
        [hall] = recordings.find(args.data, ["hall-fast"])
        print_table(
            "The whole process's CPU time and the engine's time, in ms per scan of whole recordings, on one thread.",
            ["Recording", "Process", "Engine", "Ratio"],
            speed_cases.whole_process(args.program, recordings.find(args.data, args.recordings), hall),
        )

    if "worst" in args.parts:
        print_worst_scans(args)

    rows = [paper_row(args)] if "paper" in args.parts else []
    if "bag" in args.parts:
        rows += speed_cases.lz4_bag(args.program, recordings.find(args.data, ["hall-fast"])[0])
    if "scaling" in args.parts:
        rows += speed_cases.more_points(args.program, recordings.find(args.data, ["hall-fast"])[0], args.scans)
        rows += speed_cases.more_scans(args.program, recordings.find(args.data, ["campus"])[0], args.scans)
    if rows:
        print_table("Other ratios of time.", ["Measure", "Times", "Ratio"], rows)


if __name__ == "__main__":
    main()
