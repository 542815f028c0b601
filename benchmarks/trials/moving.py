"""Scenes in which the world moves."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from simulation.motion import Values
from simulation.world import World

from .motions import along_x, fade, in_hand, keyed, on_wheels, smoothed
from .places import lorry, port, slab, yard
from .rig import Run
from .scanners import mid360, spinner, vlp16


def own_body(rng: Generator, control: bool) -> Run:
    """A tractor's LiDAR sees its bonnet, cab and trailer, 1 to 9 m away, in a yard."""
    body = World(rng)
    for bounds in (
        (0.3, 2.6, -0.6, 0.6, -1.6, -0.6),
        (-2.4, -1.1, -0.9, 0.9, -1.6, 0.6),
        (-9, -3.5, -1.25, 1.25, -1.4, 1.2),
        (-2.4, -0.6, 0.9, 1.4, -2.0, -0.4),
        (-2.4, -0.6, -1.4, -0.9, -2.0, -0.4),
        (2.9, 3.6, -1.3, 1.3, -1.2, -0.2),
    ):
        slab(body, *bounds)
    motion = keyed([(3, 0, 0, 2.2, 0), (18, 22, 0, 2.2, 0)], 0.8, on_wheels(rng))
    return Run(yard(rng), vlp16(), motion, 15, carried=None if control else body)


def lorries_pull_away(rng: Generator, control: bool) -> Run:
    """A car waits between two lorries, which then leave."""
    leave = along_x(lambda t: 0.25 * np.maximum(t - 3, 0) ** 2)
    lorries = [(lorry(rng, 1, 3.3), leave), (lorry(rng, -2, -3.3), leave)]
    return Run(
        port(rng),
        spinner(32, 768, -25, 15, 90),
        keyed([(0, 0, 0, 1.9, 0)], 0.1),
        13,
        sliding=[] if control else lorries,
    )


def lorries_alongside(
    rng: Generator, control: bool, place: Callable[[Generator], World] = port, spots: Values = ((1, 3.3), (-2, -3.3))
) -> Run:
    """A car sets off together with a lorry on each side."""
    keys = [(t, 0.5 * min(t - 2, 5) ** 2 + 5 * max(t - 7, 0), 0, 1.9, 0) for t in np.arange(2, 18, 0.25)]
    path = smoothed(keys, 0.3)
    along = along_x(lambda t: path(t)[:, 0])
    world, motion = place(rng), keyed(keys, 0.3, on_wheels(rng))
    lorries = [(lorry(rng, x, y), along) for x, y in spots]
    return Run(world, spinner(32, 768, -25, 15, 90), motion, 14, sliding=[] if control else lorries)


def convoy(rng: Generator, control: bool) -> Run:
    """As lorries-alongside, with a third ahead and nothing behind. Only the IMU knows better."""
    return lorries_alongside(rng, control, yard, ((1, 3.3), (-2, -3.3), (16, 0)))


def lift(rng: Generator, control: bool) -> Run:
    """A Mid-360 is carried into a lift, rides up 7 m and leaves."""
    world, cabin, door = World(rng), World(rng), World(rng)
    rise = 0.0 if control else 7.0
    for z in (0, 7):
        for bounds in (
            (-12, 0, -5, 5, z - 0.2, z),
            (-12, 0, -5, 5, z + 3, z + 3.2),
            (-12.2, -12, -5, 5, z, z + 3),
            (-12, 0, -5.2, -5, z, z + 3),
            (-12, 0, 5, 5.2, z, z + 3),
            (-0.2, 0, -5, -0.55, z, z + 3),
            (-0.2, 0, 0.55, 5, z, z + 3),
            (-0.2, 0, -0.55, 0.55, z + 2.1, z + 3),
        ):
            slab(world, *bounds)
        for _ in range(12):
            world.box(rng.uniform(-11, -1), rng.choice([-1, 1]) * rng.uniform(2, 4.5), z, rng.uniform(0.5, 2, 3))
    for panel in (
        (0, 2.3, -1, 1, -0.1, 0),
        (0, 2.3, -1, 1, 2.3, 2.4),
        (2.3, 2.4, -1, 1, 0, 2.3),
        (0, 2.3, -1.1, -1, 0, 2.3),
        (0, 2.3, 1, 1.1, 0, 2.3),
        (0, 0.1, -1, -0.55, 0, 2.3),
        (0, 0.1, 0.55, 1, 0, 2.3),
        (0, 0.1, -1, 1, 2.1, 2.3),
    ):
        slab(cabin, *panel)
    slab(door, 0.02, 0.08, -0.56, 0.56, 0, 2.12)
    height = smoothed([(0, 0), (9, 0), (14, rise)], 0.6)
    opening = smoothed([(0, 1.12), (6, 1.12), (7.2, 0), (15.8, 0), (17, 1.12)], 0.15)
    path = keyed(
        [
            (1.5, -4, 0, 1.4, 0),
            (5.5, 1.2, 0, 1.4, 0),
            (7.5, 1.2, 0, 1.4, 180),
            (17.5, 1.2, 0, 1.4, 180),
            (23, -5, 0, 1.4, 180),
        ],
        0.35,
        in_hand(rng),
        lambda t: fade(t, 1) * (1 - 0.8 * fade(t, 7) + 0.8 * fade(t, 16.5)),
    )

    def up(t: Values) -> Values:
        return height(t) * [0, 0, 1]

    def motion(t: Values) -> tuple[Values, Rotation]:
        position, rotation = path(t)
        return position + up(t), rotation

    return Run(world, mid360(), motion, 23, sliding=[(cabin, up), (door, lambda t: up(t) + opening(t) * [0, 1, 0])])


SCENES = [own_body, lorries_pull_away, lorries_alongside, convoy, lift]
