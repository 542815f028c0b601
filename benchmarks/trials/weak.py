"""Scenes that give the LiDAR little to hold on to."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from simulation.motion import Values
from simulation.world import World

from .motions import fade, in_flight, in_hand, keyed, mounted, on_wheels
from .places import hall_walk, office_walk, stairs, yard
from .rig import Run
from .scanners import mid360, rosette, spinner, vlp16


def corridor_start(rng: Generator, control: bool) -> Run:
    """A full-resolution 16-beam LiDAR starts in a 2.2 m corridor with doors and boxes. Control: a Mid-360."""
    return office_walk(rng, mid360() if control else spinner(16, 1800, -15, 15, 90, 0.015), 10)


def stairwell(rng: Generator, control: bool) -> Run:
    """A hand-held 16-beam LiDAR climbs two storeys. Control: 64 beams over 90 degrees."""
    return stairs(rng, spinner(64, 256, -45, 45, 50) if control else vlp16())


def narrow_view_wall(rng: Generator, control: bool) -> Run:
    """A 70-degree LiDAR pans over a bare wall 2.5 m away for 2 s."""
    world = World(rng)
    world.box(0, 3.5, 0, (20, 12, 3.2))
    for _ in range(30):
        world.box(rng.uniform(-9, 9), rng.uniform(2, 9), 0, rng.uniform(0.4, 1.8, 3), rng.uniform(0, 3))
    yaw = 60 if control else -90
    keys = [
        (1.5, -5, 0, 1.5, 40),
        (5, -2, 0, 1.5, 30),
        (7, -1, 0, 1.5, yaw),
        (9, 0.5, 0, 1.5, yaw),
        (11, 1.5, 0, 1.5, 40),
        (15, 4, 0, 1.5, 100),
    ]
    return Run(world, rosette(), keyed(keys, 0.35, in_hand(rng)), 15)


def flat_car_park(rng: Generator, control: bool) -> Run:
    """A 16-beam LiDAR drives a figure of eight on level asphalt with 14 lamp posts. Control: sheds too."""
    world = yard(rng, 16, 10 if control else 0, 0)
    posts = np.random.default_rng(rng.integers(2**32))
    for x in np.linspace(-36, 36, 7):
        for y in (-14, 14):
            world.pole(x + posts.normal(0, 1), y + posts.normal(0, 1), 0, 0.1, 7)
    s = np.linspace(0, 2 * np.pi, 200)
    yaw = np.degrees(np.unwrap(np.arctan2(14 * np.cos(2 * s), 16 * np.cos(s))))
    keys = np.c_[3 + s * 5, 16 * np.sin(s), 7 * np.sin(2 * s), np.full(200, 1.8), yaw]
    return Run(world, spinner(16, 1800, -15, 15, 90, 0.015), keyed(keys, 0.7, on_wheels(rng)), 20)


def crop_field(rng: Generator, control: bool) -> Run:
    """A drone's 70-degree LiDAR looks down from 15 m at level wheat. Nothing fixes x, y or yaw."""
    world = World(rng)
    world.terrain(lambda x, y: 0 * x + 0.8, -25, 75, -25, 25, 0.5, 0.01)

    def canopy(start_s: float, ranges: Values) -> Values:
        return ranges + np.minimum(rng.exponential(0.15, ranges.shape), 0.8)

    flight = keyed([(3, 0, 0, 15, 0), (18, 45, 0, 15, 0)], 0.7, in_flight(rng))
    return Run(world, rosette(), mounted(flight, pitch=90), 15, spoil_ranges=None if control else canopy)


def livox_50hz(rng: Generator, control: bool) -> Run:
    """A hand-held Mid-360 publishes 4,000 points at 50 Hz in an office."""
    return office_walk(rng, mid360(10 if control else 50), 15)


def livox_100hz(rng: Generator, control: bool) -> Run:
    """The same in a hall of 56 by 26 m, with 2,000 points at 100 Hz."""
    return hall_walk(rng, mid360(10 if control else 100), 10)


def dust(rng: Generator, control: bool) -> Run:
    """For 5 s, a vehicle is in dust that stops a beam after 8 m on average."""
    keys = [(2.5, 0, 0, 1.9, 0), (9, 32, 0, 1.9, 0), (12, 41, 2, 1.9, 20), (17, 66, 0, 1.9, -5)]

    def spoil(start_s: float, ranges: Values) -> Values:
        density = (fade(start_s, 6) - fade(start_s, 11)) / 8
        echo = 0.8 + rng.exponential(1 / max(density, 1e-9), ranges.shape)
        return np.where(echo < ranges, np.where(echo < 12, echo, np.inf), ranges)

    return Run(
        yard(rng),
        spinner(32, 768, -22.5, 22.5, 90),
        keyed(keys, 0.7, on_wheels(rng)),
        16,
        spoil_ranges=None if control else spoil,
    )


def spinning_motor(rng: Generator, control: bool) -> Run:
    """A hand-held 16-beam LiDAR and its IMU roll on a motor at 0.5 turns a second from the start."""
    run = office_walk(rng, vlp16(), 15)
    path, turns_per_second = run.motion, 0 if control else 0.5

    def motion(t: Values) -> tuple[Values, Rotation]:
        position, rotation = path(t)
        return position, rotation * Rotation.from_rotvec(np.outer(2 * np.pi * turns_per_second * t, [1, 0, 0]))

    run.motion = motion
    return run


SCENES = [
    corridor_start,
    stairwell,
    narrow_view_wall,
    flat_car_park,
    crop_field,
    livox_50hz,
    livox_100hz,
    dust,
    spinning_motor,
]
