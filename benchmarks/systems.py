"""One run of Tharsis or of a peer on one recording, in one shape."""

import argparse
import csv
import hashlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from statistics import fmean

import numpy as np
from peers import settings_of
from recordings import DEFAULT_FOLDER, Floats, Recording
from score import score

HERE = Path(__file__).resolve().parent
PEERS = {"kiss-icp": "KISS-ICP", "genz-icp": "GenZ-ICP", "rko-lio": "RKO-LIO"}
THARSIS = {"lidar": "Tharsis, no IMU", "imu": "Tharsis, IMU"}
TITLES = THARSIS | PEERS


@dataclass
class Run:
    poses: Floats  # The rows of a TUM file.
    ms: Floats  # Per scan, from the decoded scan to its pose.
    peak_memory_mb: float
    wall_s: float = 0.0  # The whole process.
    stopped: str = ""  # Why it did not reach the end.
    simd: str = ""
    repeats_ms: tuple[Floats, ...] = ()  # What `ms` is the mean of, if it is one.
    cpu_s: float = 0.0  # The whole process, user and system.

    def ate_m(self, recording: Recording) -> float:
        return score(self.poses, recording.reference).ate_m


def averaged(runs: Sequence[Run]) -> Run:
    """Of repeats of one run, which differ only in what the machine did to their clocks."""
    return replace(
        runs[0],
        ms=np.mean([run.ms for run in runs], axis=0),
        repeats_ms=tuple(run.ms for run in runs),
        peak_memory_mb=max(run.peak_memory_mb for run in runs),
        wall_s=fmean(run.wall_s for run in runs),
        cpu_s=fmean(run.cpu_s for run in runs),
    )


def applies(system: str, recording: Recording) -> bool:
    return recording.has_imu or system not in ("imu", "rko-lio")


def peer_version(peer: str) -> str:
    try:
        return metadata.version(peer)
    except metadata.PackageNotFoundError:
        raise SystemExit(f"{peer} is not installed: pip install -r benchmarks/requirements.txt") from None


def write_results(program: Path, source: Path, out: Path, flags: Sequence[str], threads: int = 1) -> None:
    """Raises RuntimeError with the command's last words."""
    command = [str(program), "run", str(source), "--out", str(out), "--threads", str(threads), *flags]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    if process.returncode:
        raise RuntimeError(f"exit {process.returncode}: {process.stderr.strip()[-300:]}")


def read_scans(out: Path) -> list[dict[str, str]]:
    with (out / "scans.csv").open() as file:
        return list(csv.DictReader(file))


def position_variance(scans: list[dict[str, str]]) -> Floats:
    return np.array([sum(float(scan[f"cov_{axis}_{axis}"]) for axis in "xyz") for scan in scans])


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_tharsis(
    program: Path, source: Path, flags: Sequence[str], threads: int = 1, trajectory: str = "trajectory.tum"
) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        out, started, cpu_before_s = Path(scratch) / "out", time.perf_counter(), children_cpu_s()
        write_results(program, source, out, flags, threads)
        wall_s, cpu_s = time.perf_counter() - started, children_cpu_s() - cpu_before_s
        summary = json.loads((out / "summary.json").read_text())
        ms = np.array([float(row["ms"]) for row in read_scans(out)])
        poses = np.loadtxt(out / trajectory, ndmin=2)
        return Run(poses, ms, summary["peak_memory_mb"], wall_s, simd=summary["simd"], cpu_s=cpu_s)


def peer_output(peer: str, recording: Recording, flags: Sequence[str]) -> str:
    command = [sys.executable, str(HERE / "peers.py"), peer, str(recording.folder), *flags]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Idle BLAS threads spin, and would be counted.
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=environment).stdout


def parse_peer(output: str) -> Run:
    fields = json.loads(output)
    return Run(np.array(fields["poses"]), np.array(fields["ms"]), fields["peak_memory_mb"], stopped=fields["stopped"])


def run_peer_cached(peer: str, recording: Recording, budget_s: float, cache: Path) -> Run:
    """A whole recording on one thread. The key holds the data's digest, since another seed keeps the name."""
    files = recording.files
    digest = hashlib.sha256(str(len(files)).encode() + files[0].read_bytes() + files[-1].read_bytes()).hexdigest()
    path = (
        cache
        / f"{peer}-{peer_version(peer)}{settings_of(peer, recording)}"
        / f"{recording.name}-{digest[:12]}-{budget_s:g}s.json"
    )
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_text(peer_output(peer, recording, ["--budget", str(budget_s)]))
        unfinished.rename(path)
    return parse_peer(path.read_text())


def add_common_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--program", type=Path, default=HERE.parent / "build" / "tharsis")
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER, help="the folder that prepare.py wrote")
