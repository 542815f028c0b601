"""Run one peer on one recording, and print its poses, times and peak memory as JSON.

A peer has its defaults, but GenZ-ICP has its authors' KITTI settings on KITTI. Each run has a process of its own, so
that its memory and its threads are its alone. The clock runs from a decoded scan, already in the types that the peer
wants, to its pose.
"""

import argparse
import json
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from recordings import Floats, Recording, Scan
from scipy.spatial.transform import Rotation

# Takes a scan; gives the time at which the pose holds, the pose, and the seconds that the peer took.
Step = Callable[[Scan], tuple[float, Floats, float]]


def sweep_time(scan: Scan, share: float) -> float:
    if not len(scan.times_s):
        return scan.stamp_s
    return scan.stamp_s + (1 - share) * float(scan.times_s.min()) + share * float(scan.times_s.max())


def frame_by_frame(odometry: Any, share: float) -> Step:
    """For KISS-ICP's interface. The pose holds at that share of the sweep."""

    def step(scan: Scan) -> tuple[float, Floats, float]:
        started = time.perf_counter()
        odometry.register_frame(scan.points, scan.times_s)
        seconds = time.perf_counter() - started
        return sweep_time(scan, share), odometry.last_pose, seconds

    return step


def kiss_icp(_: Recording, threads: int) -> Step:
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.registration.max_num_threads = threads
    return frame_by_frame(KissICP(config), 1.0)  # It deskews to the sweep's end.


def settings_of(peer: str, recording: Recording) -> str:
    """The name of a file that comes with the peer, or nothing for its defaults."""
    return "kitti" if peer == "genz-icp" and recording.name.startswith("kitti") else ""


def genz_icp(recording: Recording, threads: int) -> Step:
    from genz_icp.config import load_config
    from genz_icp.genz_icp import GenZICP

    settings = settings_of("genz-icp", recording)
    config = load_config(Path(f"{settings}.yaml") if settings else None)
    config.registration.max_num_threads = threads
    return frame_by_frame(GenZICP(config), 0.5)  # By default it takes a sweep as rigid, which fits its middle best.


def rko_lio(recording: Recording, threads: int) -> Step:
    from rko_lio.config import LIOConfig
    from rko_lio.lio import LIO

    odometry = LIO(LIOConfig(max_num_threads=threads))
    stamps_ns, readings = recording.imu()
    mounting, fed = recording.imu_extrinsics(), 0

    def step(scan: Scan) -> tuple[float, Floats, float]:
        nonlocal fed
        offsets_s = scan.times_s if len(scan.times_s) else np.zeros(len(scan.points))
        times_ns = round(scan.stamp_s * 1e6) * 1000 + np.round(offsets_s * 1e9).astype(np.int64)
        start_ns, end_ns = int(times_ns.min()), int(times_ns.max())
        until = int(np.searchsorted(stamps_ns, end_ns))
        started = time.perf_counter()
        for stamp_ns, reading in zip(stamps_ns[fed:until], readings[fed:until], strict=True):
            odometry.add_imu_measurement(reading[3:], reading[:3], stamp_ns, mounting)
        odometry.register_scan(scan.points, times_ns, None, start_ns, end_ns)
        seconds, fed = time.perf_counter() - started, until
        return end_ns * 1e-9, odometry.pose(), seconds

    return step


DRIVERS = {"kiss-icp": kiss_icp, "genz-icp": genz_icp, "rko-lio": rko_lio}


def peak_memory_mb() -> float:
    # getrusage would count the parent's memory from before the exec.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=DRIVERS)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--scans", type=int)
    parser.add_argument("--budget", type=float, default=np.inf, help="stop after this many seconds of processor time")
    args = parser.parse_args()
    # GenZ-ICP does not pass its thread limit on to its core; TBB does follow the affinity mask.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-args.threads :])
    results = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # The peers' own printing must not reach the JSON.

    recording = Recording(args.recording)
    step = DRIVERS[args.peer](recording, args.threads)
    poses, ms, stopped = [], [], ""
    for scan in recording.scans(args.scans):
        if time.process_time() > args.budget:
            stopped = "out of time"
            break
        try:
            stamp_s, pose, seconds = step(scan)
        except (RuntimeError, ValueError) as error:
            print(f"{args.peer} on {recording.name}: {error}", file=sys.stderr)
            stopped = "failed"
            break
        poses.append([stamp_s, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()])
        ms.append(1000 * seconds)
    with results:
        json.dump({"poses": poses, "ms": ms, "peak_memory_mb": peak_memory_mb(), "stopped": stopped}, results)


if __name__ == "__main__":
    main()
