"""The eight scenes. Each fills a world, and says which sensor moves through it, how, and for how long."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .motion import Motion, Route, sway, walk, wobble
from .sensors import HDL_32, MID_360, OS0_128, OS1_64, VLP_16, Lidar
from .world import BUS, CAR, PERSON, Mover, World, flat, hills


class Scene(NamedTuple):
    lidar: Lidar
    motion: Motion
    seconds: float


def hall(world: World, fast: bool) -> Scene:
    rng = world.rng
    route = Route([(0, -5), (16, -5), (16, 5), (-16, 5), (-16, -5)], 2.2)
    world.box(0, 0, 0, (56, 26, 9))
    for x in np.arange(-24, 25, 6.0):
        world.box(x, 0, 8.2, (0.35, 26, 0.8))
        for y in (-12.7, 12.7):
            world.box(x, y, 0, (0.5, 0.6, 9))
    for x, y in world.free_spots(route, 90, (-27, -12), (27, 12), 3.4):
        world.box(x, y, 0, rng.uniform(0.4, 2.6, 3), rng.uniform(0, 3))
    for start in rng.uniform(0, 40, 3):
        world.movers.append(Mover(Route([(0, -3), (9, -3), (9, 3), (-9, 3), (-9, -3)], 1), start, 1.2, PERSON, flat))
    if not fast:
        return Scene(OS0_128, Motion(route, 0.9, 2.6, flat, sway(rng, 0.15, 0.025, 0.12, 0.04, 0.7)), 40)
    signals, yaw, turns = sway(rng, 0.3, 0.09, 0.2, 0.08, 0.9), wobble(rng, 0.2, 0.08, 0.9), rng.uniform(6, 38, 5)
    signals[5] = lambda t: yaw(t) + sum((-1) ** i * np.tanh((t - at) * 3.2) for i, at in enumerate(np.sort(turns)))
    return Scene(OS0_128, Motion(route, 2.8, 2.8, flat, signals), 40)


def campus(world: World) -> Scene:
    rng, ground = world.rng, hills(world.rng, 0.5, 90)
    route = Route([(0, 0), (45, 0), (52, 32), (10, 38), (-14, 26), (-14, 0)], 2.5)
    world.terrain(ground, -110, 150, -100, 140, 0.7, 0.012)
    for x, y, length, yaw in ((-8, -13, 34, 0.03), (-28, 12, 36, 1.55), (-14, 46, 26, 0.5)):
        world.building(x, y, 0, length, 12, rng.uniform(9, 16), yaw)
    for x, y in world.free_spots(route, 130, (0, -50), (110, 90), 2.0):
        world.tree(x, y, ground(x, y))
    for x, y in world.free_spots(route, 60, (-20, -20), (80, 60), 2.5):
        world.foliage(np.array([x, y, ground(x, y) + 0.4]), rng.uniform(0.5, 1.3))
    lane = Route([(0, 2), (43, 2), (50, 30), (10, 36), (-12, 25), (-12, 2)], 2.5)
    world.movers += [Mover(lane, start, rng.choice([-1.3, 1.3]), PERSON, ground) for start in rng.uniform(0, 180, 6)]
    return Scene(OS1_64, walk(rng, route, ground, 1.0), 145)


def city(world: World) -> Scene:
    rng, ground = world.rng, hills(world.rng, 2.5, 500)

    def block(m: float) -> Route:
        return Route(
            [(60, m), (300 - m, m), (300 - m, 120 - m), (160 - m, 120 - m), (160 - m, 220 - m), (m, 220 - m), (m, m)], 5
        )

    route = block(0)
    world.terrain(ground, -100, 400, -100, 320, 2.0, 0.004)
    for side in (-1, 1):
        for s in np.arange(0, route.length, 7.0):
            yaw = route.heading(s)
            x, y = route.left_of(s, side * rng.uniform(18, 24))
            if round(s / 7) % 4 == 0 and rng.random() < 0.8 and route.distance([x, y]) > 17:
                world.building(
                    x, y, ground(x, y), rng.uniform(16, 26), 14, rng.uniform(7, 40), yaw + rng.normal(0, 0.03)
                )
            x, y = route.left_of(s, side * 6.2)
            if rng.random() < 0.35 and route.distance([x, y]) > 5.5:
                world.box(x, y, ground(x, y) + 0.2, (4.3, 1.8, 0.7), yaw)
                world.box(x, y, ground(x, y) + 0.9, (2.3, 1.6, 0.55), yaw)
            x, y = route.left_of(s, side * 8.6)
            if (pick := rng.random()) < 0.2:
                world.tree(x, y, ground(x, y))
            elif pick < 0.4:
                world.pole(x, y, ground(x, y) - 0.5, 0.09, 7)
    for offset, speed in ((3.4, -9.0), (-3.2, 9.5)):
        lane = block(offset)
        world.movers += [
            Mover(lane, start, speed, CAR if rng.random() < 0.75 else BUS, ground) for start in rng.uniform(0, 1000, 16)
        ]
    return Scene(
        HDL_32, Motion(route, 13, 2.0, ground, sway(rng, 0.012, 0.006, 0.002, 0.3, 2.0), 5.0, follow_slope=True), 125
    )


def highway(world: World) -> Scene:
    rng, ground = world.rng, hills(world.rng, 3, 900)
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)

    def ring(radius: float) -> Route:
        return Route([(radius * np.sin(a), 900 - radius * np.cos(a)) for a in angle], 30)

    route = ring(900)
    world.terrain(ground, -150, 1000, -120, 800, 3.0, 0.004)
    for s in np.arange(-100, 1150, 4.0):
        yaw = route.heading(s)
        for side in (-1, 1):
            x, y = route.left_of(s, side * 7)
            world.box(x, y, ground(x, y) + 0.45, (4.05, 0.08, 0.3), yaw)
            world.pole(x, y, ground(x, y) - 0.2, 0.05, 0.7)
            x, y = route.left_of(s, side * rng.uniform(11, 35))
            if (pick := rng.random()) < 0.12:
                world.tree(x, y, ground(x, y))
            elif pick < 0.2:
                world.foliage(np.array([x, y, ground(x, y) + 0.6]), rng.uniform(0.8, 1.8))
            elif pick < 0.22:
                world.box(x, y, ground(x, y), (0.2, 3, 5), yaw)
    lane = ring(896.4)
    world.movers += [Mover(lane, start, rng.uniform(23, 31), CAR, ground) for start in rng.uniform(-80, 160, 6)]
    return Scene(
        OS1_64,
        Motion(route, 27, 1.9, ground, sway(rng, 0.01, 0.003, 0.001, 0.3, 2.0), flying_start=True, follow_slope=True),
        30,
    )


def office(world: World) -> Scene:
    rng = world.rng
    route = Route([(6, 0), (30, 0), (30, 14), (0, 14), (0, 0)], 0.55)
    world.box(15, 7, 0, (42, 26, 2.8))
    walls = [
        ((-1.2, -1.2), (31.2, -1.2), (31.2, 15.2), (-1.2, 15.2)),
        ((1.2, 1.2), (28.8, 1.2), (28.8, 12.8), (1.2, 12.8)),
    ]
    for corners in np.array(walls):
        for a, b in zip(corners, np.roll(corners, -1, 0), strict=True):
            length, yaw, s = np.linalg.norm(b - a), np.arctan2(*(b - a)[::-1]), 0.0
            while s < length:
                piece = min(rng.uniform(2.5, 6), length - s)
                x, y = a + (b - a) * (s + piece / 2) / length
                world.box(x, y, 0, (piece, 0.24, 2.8), yaw)
                s += piece + 0.95
                x, y = a + (b - a) * (s - 0.475) / length
                if s < length or s - 0.95 < length - 0.01:
                    is_open = rng.random() < 0.35
                    world.box(x, y, 2.05 * is_open, (0.95, 0.24 if is_open else 0.04, 2.8 - 2.05 * is_open), yaw)
    for x, y in world.free_spots(route, 110, (-5, -5), (35, 19), 2.3):
        world.box(x, y, 0, rng.uniform(0.4, 1.5, 3), rng.choice([0, 0.4]))
    for x, y in world.free_spots(route, 220, (-2, -2), (32, 16), 0.9, 1.05):
        world.box(x, y, rng.choice([0, 1.0]), (0.35, 0.35, rng.uniform(0.4, 1)))
    return Scene(VLP_16, walk(rng, route, flat, 0.7), 72)


def forest(world: World) -> Scene:
    rng, ground = world.rng, hills(world.rng, 0.9, 45)
    route = Route([(0, 0), (35, -4), (44, 22), (12, 30), (-10, 14)], 4)
    world.terrain(ground, -60, 95, -55, 80, 0.5, 0.02)
    for x, y in world.free_spots(route, 330, (-45, -45), (85, 70), 2.0):
        world.tree(x, y, ground(x, y))
    for x, y in world.free_spots(route, 160, (-30, -30), (70, 55), 2.5):
        world.foliage(np.array([x, y, ground(x, y) + 0.3]), rng.uniform(0.4, 1.1))
    return Scene(MID_360, Motion(route, 3.0, 1.6, ground, sway(rng, 0.18, 0.1, 0.25, 0.08, 1.0)), 50)


def tunnel(world: World) -> Scene:
    """Bare between x = 25 and x = 215, longer than the sensor reaches: the LiDAR cannot tell progress there."""
    route = Route([(0, 0), (600, 0), (600, 300), (-300, 300), (-300, 0)], 5)
    arc = np.linspace(-0.35, np.pi + 0.35, 40)
    world.sheet(np.stack([np.c_[np.full(40, x), 4.5 * np.cos(arc), 1.5 + 4.5 * np.sin(arc)] for x in (-80, 400)]))
    world.box(160, 0, -1, (480, 12, 1))
    for x in np.r_[world.rng.uniform(-40, 25, 30), world.rng.uniform(215, 330, 50)]:
        world.box(x, world.rng.choice([-3.6, 3.6]), 0, world.rng.uniform(0.6, 2.2, 3))
    signals = sway(world.rng, 0.02, 0.008, 0.004, 0.2, 2.0)
    signals[0] = lambda t: 4 * np.sin(0.3 * t)
    return Scene(OS0_128, Motion(route, 8, 1.8, flat, signals), 36)


SCENES: dict[str, Callable[[World], Scene]] = {
    "hall-slow": lambda w: hall(w, fast=False),
    "hall-fast": lambda w: hall(w, fast=True),
    "campus": campus,
    "city": city,
    "highway": highway,
    "office": office,
    "forest": forest,
    "tunnel": tunnel,
}
