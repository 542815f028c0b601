"""The places and the walks that several scenes share."""

import numpy as np
from numpy.random import Generator
from simulation.motion import walk
from simulation.scenes import hall, office
from simulation.world import World, flat

from .motions import in_hand, keyed
from .rig import Run
from .scanners import Scanner


def slab(world: World, x0: float, x1: float, y0: float, y1: float, z0: float, z1: float) -> None:
    world.box((x0 + x1) / 2, (y0 + y1) / 2, z0, (x1 - x0, y1 - y0, z1 - z0))


def hall_walk(rng: Generator, lidar: Scanner, seconds: float = 15) -> Run:
    world = World(rng)
    route = hall(world, fast=False).motion.route
    return Run(world, lidar, walk(rng, route, flat, 1.0), seconds)


def office_walk(rng: Generator, lidar: Scanner, seconds: float) -> Run:
    world = World(rng)
    return Run(world, lidar, office(world).motion, seconds)


def yard(rng: Generator, clear: float = 7.0, buildings: int = 10, poles: int = 24) -> World:
    """Level ground, with sheds and posts on both sides of a lane along x."""
    world = World(rng)
    world.terrain(flat, -110, 230, -110, 110, 2.0, 0.004)
    for i, x in enumerate(np.linspace(-40, 130, buildings)):
        side = (-1) ** i
        world.building(
            x, side * (clear + rng.uniform(12, 22)), 0, rng.uniform(12, 22), 10, rng.uniform(5, 12), rng.normal(0, 0.3)
        )
    for x in rng.uniform(-40, 140, poles):
        world.pole(x, rng.choice([-1, 1]) * (clear + rng.uniform(0, 5)), 0, 0.12, 7)
    return world


def lorry(rng: Generator, x: float, y: float) -> World:
    """16.5 m long and 4 m high, centred on x, y."""
    world = World(rng)
    slab(world, x - 8.2, x + 5.4, y - 1.25, y + 1.25, 1.1, 4.0)
    slab(world, x + 6.0, x + 8.3, y - 1.2, y + 1.2, 0.4, 3.5)
    for axle in (-6.5, -5.2, -3.9, 3.8, 7.2):
        slab(world, x + axle - 0.5, x + axle + 0.5, y - 1.2, y + 1.2, 0.02, 1.05)
    return world


def port(rng: Generator) -> World:
    """A yard with a shed across each end of the lane and gantries over it, which lorries alongside cannot hide."""
    world = yard(rng)
    world.building(-32, 0, 0, 10, 30, 12, 0.1)
    world.building(82, 0, 0, 10, 30, 12, -0.1)
    for x in (-18, 26, 58):
        slab(world, x, x + 1.2, -7, 7, 5.5, 7)
        for y in (-7, 6):
            slab(world, x, x + 1.2, y, y + 1, 0, 5.5)
    return world


def stairs(rng: Generator, lidar: Scanner) -> Run:
    """Two storeys of 3 m in a well of 5.6 by 2.6 m, with open flights."""
    world = World(rng)
    world.box(1.4, 0, -3, (5.6, 2.6, 15))
    for z in np.arange(-3, 10, 3.0):
        slab(world, -1.4, 0, -1.3, 1.3, z - 0.2, z)
        slab(world, 2.7, 4.2, -1.3, 1.3, z + 1.3, z + 1.5)
        slab(world, -1.4, -1.3, -0.5, 0.5, z, z + 2.1)
        for i in range(9):
            top = z + (i + 1) / 6
            slab(world, 0.3 * i, 0.3 * i + 0.3, -1.3, -0.1, top - 0.35, top)
            slab(world, 2.4 - 0.3 * i, 2.7 - 0.3 * i, 0.1, 1.3, top + 1.15, top + 1.5)
    keys, t = list[tuple[float, ...]](), 1.5
    for storey in range(2):
        for dt, x, y, z, yaw in (
            (0, -0.6, -0.7, 0, 0),
            (4, 3.3, -0.7, 1.5, 0),
            (1.8, 3.3, 0.7, 1.5, 180),
            (4, -0.6, 0.7, 3, 180),
        ):
            t += dt
            keys.append((t, x, y, 3 * storey + z + 1.4, 360 * storey + yaw))
        t += 1.8
    return Run(world, lidar, keyed(keys, 0.35, in_hand(rng)), round(keys[-1][0] + 1))
