#!/usr/bin/env python3
"""Write a simulated recording with its exact ground truth. Needs g++ and Embree 3."""

import argparse
import zlib
from pathlib import Path

import numpy as np
from recordings import EPOCH_S as EPOCH_S
from recordings import write_imu, write_pcd
from simulation.scenes import SCENES, Scene
from simulation.sensors import IMU_HZ, SWEEP_S, imu_readings, sweeps
from simulation.world import World

LONGEST_S = 1900


def simulate(name: str, out: Path, seed: int = 0, seconds: float | None = None) -> None:
    world = World(np.random.default_rng([seed, zlib.crc32(name.encode())]))
    scene = SCENES[name](world)
    record(world, scene._replace(seconds=seconds or scene.seconds), out)


def record(world: World, scene: Scene, out: Path) -> None:
    lidar, motion, seconds = scene
    (out / "scans").mkdir(parents=True)
    starts_s = np.arange(round(seconds / SWEEP_S)) * SWEEP_S
    for index, rows in enumerate(sweeps(world, lidar, motion, starts_s)):
        write_pcd(out / "scans" / f"{index:06d}.pcd", rows)
    np.savetxt(out / "times.txt", EPOCH_S + starts_s, "%.6f")

    t = np.arange(round((seconds + SWEEP_S) * IMU_HZ) + 1) / IMU_HZ
    position, rotation = motion(t)
    np.savetxt(out / "truth.tum", np.c_[EPOCH_S + t, position, rotation.as_quat()], "%.6f")
    write_imu(out / "imu.csv", t, imu_readings(world.rng, motion, t))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", choices=SCENES)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="another world of the same kind")
    parser.add_argument("--seconds", type=float, help="the scene's own length unless given")
    args = parser.parse_args()
    if args.seconds is not None and not SWEEP_S <= args.seconds <= LONGEST_S:
        parser.error(f"--seconds takes {SWEEP_S} to {LONGEST_S}")
    if (args.out / "scans").exists():
        parser.error(f"{args.out} already holds a recording")
    simulate(args.scene, args.out, args.seed, args.seconds)


if __name__ == "__main__":
    main()
