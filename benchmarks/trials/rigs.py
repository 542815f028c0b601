"""Scenes with more sensors than one LiDAR and its IMU, or with intensity."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from recordings import EPOCH_S
from scipy.spatial.transform import Rotation
from simulation.motion import Signal, Values
from simulation.scenes import tunnel
from simulation.world import World

from .mcap import Message, cloud_message, header, text, write_mcap
from .motions import attached, keyed, on_wheels
from .rig import Run, sweeps
from .scanners import spinner
from .weak import narrow_view_wall


def patches(rng: Generator, size: float) -> Signal:
    """Stains and panels: cubes of `size` metres at an odd angle, each with a reflectivity of its own."""
    table, turn = rng.uniform(0.15, 0.6, 4099), Rotation.from_quat(rng.normal(size=4))
    return lambda spots: table[
        np.floor(turn.apply(spots) / size).astype(np.int64) @ [73856093, 19349663, 83492791] % len(table)
    ]


def painted_tunnel(rng: Generator, control: bool) -> Run:
    """A 64-beam LiDAR starts and stays in a bare tube. Only its intensity shows the stains and the lane marks."""
    world, stains = World(rng), patches(rng, 1.3)
    tunnel(world)

    def paint(spots: Values) -> Values:
        return np.where((np.abs(spots[:, 1]) < 0.08) & (spots[:, 2] < 0.1) & (spots[:, 0] % 6 < 2), 0.95, stains(spots))

    keys = [
        (2, 75, -1, 1.8, 0),
        (8, 95, -1, 1.8, 0),
        (12, 125, -0.5, 1.8, 0),
        (15, 132, -1, 1.8, 0),
        (21, 165, -1, 1.8, 0),
    ]
    return Run(
        world, spinner(64, 512, -45, 45, 45), keyed(keys, 0.9, on_wheels(rng)), 20, paint=None if control else paint
    )


def wheels_in_tunnel(rng: Generator, control: bool) -> Run:
    """A 16-beam LiDAR crosses 190 m of bare tube. Its wheels read 1 to 3 % off, and spin once before the tube."""
    world = World(rng)
    motion = tunnel(world).motion

    def write_wheels(out: Path, rng: Generator) -> None:
        base, t, h = attached(motion, [-0.4, 0, -1.8], Rotation.identity()), np.arange(36 * 50 + 6) / 50, 0.005
        (before, r_before), (_, rotation), (after, r_after) = base(t - h), base(t), base(t + h)
        speed = (
            rotation.inv().apply(after - before)[:, 0] / (2 * h) * (1 + rng.choice([-1, 1]) * rng.uniform(0.01, 0.03))
        )
        speed += rng.normal(0, 0.03, len(t)) + 3 * np.exp(-(((t - 4) / 0.4) ** 2))
        turn = (r_before.inv() * r_after).as_rotvec()[:, 2] / (2 * h) + rng.normal(0.005, 0.02, len(t))
        rows = [
            f"{EPOCH_S * 10**9 + round(at * 1e9)},{v:.4f},0,{w:.4f}\n" for at, v, w in zip(t, speed, turn, strict=True)
        ]
        (out / "wheels.csv").write_text("".join(["#timestamp [ns],v_x [m/s],v_y [m/s],w_z [rad/s]\n", *rows]))
        (out / "calibration.yaml").write_text("T_base_lidar: [0.4, 0, 1.8, 0, 0, 0, 1]\n")

    return Run(world, spinner(16, 900, -15, 15, 45), motion, 36, after=None if control else write_wheels)


def two_lidars(rng: Generator, control: bool) -> Run:
    """As narrow-view-wall, in a bag, with a second such LiDAR that looks back and sweeps 37 ms later."""
    front = narrow_view_wall(rng, False)
    translation, rotation = np.array([-0.3, 0.05, 0.1]), Rotation.from_euler("ZY", [175, 8], degrees=True)
    rear = replace(front, motion=attached(front.motion, translation, rotation))

    def write_bag(out: Path, rng: Generator) -> None:
        link = (
            struct.pack("<I", 1)
            + header(0, "front")
            + text("rear")
            + struct.pack("<7d", *translation, *rotation.as_quat())
        )
        messages: list[Message] = [(0, "/tf_static", "tf2_msgs/TFMessage", link)]
        for frame, run, first_s in (("front", front, 0), ("rear", rear, 0.037)):
            messages += [
                (start + 0.105, f"/{frame}/points", "sensor_msgs/PointCloud2", cloud_message(start, frame, rows))
                for start, rows in sweeps(run, rng, first_s)
            ]
        write_mcap(out / "rig.mcap", messages)

    return replace(front, after=write_bag)


SCENES = [painted_tunnel, wheels_in_tunnel, two_lidars]
