"""The things that a scene is built from: triangles at rest, and boxes that move."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .motion import Ground, Route, Values

# Half sizes.
PERSON = (0.2, 0.25, 0.88)
CAR = (2.2, 0.9, 0.8)
BUS = (5.5, 1.2, 1.6)


class Mover(NamedTuple):
    route: Route
    start: float
    speed: float
    half_size: tuple[float, float, float]
    ground: Ground


@dataclass
class World:
    rng: Generator
    triangles: list[Values] = field(default_factory=list)
    movers: list[Mover] = field(default_factory=list)

    def sheet(self, grid: Values) -> None:
        a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
        self.triangles += [np.stack(corner, -2).reshape(-1, 3, 3) for corner in ((a, b, c), (a, c, d))]

    def terrain(
        self, ground: Ground, x0: float, x1: float, y0: float, y1: float, step: float, roughness: float
    ) -> None:
        x, y = np.meshgrid(np.arange(x0, x1, step), np.arange(y0, y1, step))
        self.sheet(np.dstack([x, y, ground(x, y) + self.rng.normal(0, roughness, x.shape)]))

    def prism(self, outline: Values, z0: float, z1: float) -> None:
        ring, middle = np.r_[outline, outline[:1]], np.tile(outline.mean(0), (len(outline) + 1, 1))
        layers = ((middle, z0), (ring, z0), (ring, z1), (middle, z1))
        self.sheet(np.stack([np.c_[xy, np.full(len(xy), z)] for xy, z in layers]))

    def box(self, x: float, y: float, z: float, size: Values, yaw: float = 0.0) -> None:
        length, width, height = size
        turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        outline = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [length / 2, width / 2]
        self.prism(outline @ turn + [x, y], z, z + height)

    def pole(self, x: float, y: float, z: float, radius: float, height: float) -> None:
        angle = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        self.prism(np.c_[x + radius * np.cos(angle), y + radius * np.sin(angle)], z, z + height)

    def foliage(self, centre: Values, radius: float) -> None:
        count = int(260 * radius**2)
        spots = self.rng.normal(size=(count, 1, 3))
        spots *= radius * self.rng.uniform(0.3, 1, (count, 1, 1)) ** 0.5 / np.linalg.norm(spots, axis=2, keepdims=True)
        self.triangles.append(centre + spots + self.rng.normal(0, 0.1, (count, 3, 3)))

    def tree(self, x: float, y: float, z: float) -> None:
        trunk, crown = self.rng.uniform(3, 6), self.rng.uniform(1.5, 3)
        self.pole(x, y, z - 0.5, self.rng.uniform(0.12, 0.4), trunk + crown)
        self.foliage(np.array([x, y, z + trunk + crown * 0.8]), crown)

    def building(self, x: float, y: float, z: float, length: float, width: float, height: float, yaw: float) -> None:
        self.box(x, y, z - 3, (length, width, height + 3), yaw)
        if self.rng.random() < 0.6:
            for along in np.arange(-length / 2 + 1, length / 2, self.rng.uniform(3, 6)):
                self.box(x + along * np.cos(yaw), y + along * np.sin(yaw), z - 3, (0.6, width + 0.5, height + 3), yaw)

    def free_spots(
        self, route: Route, count: int, low: Values, high: Values, clearance: float, within: float = np.inf
    ) -> Values:
        spots = self.rng.uniform(low, high, (count, 2))
        distance = route.distance(spots)
        return spots[(distance > clearance) & (distance < within)]


def flat(x: Values, _: Values) -> Values:
    return 0 * x


def hills(rng: Generator, height: float, wavelength: float) -> Ground:
    k, phase = rng.normal(0, 2 * np.pi / wavelength, (5, 2)), rng.uniform(0, 6.3, 5)
    return lambda x, y: height * sum(np.sin(a * x + b * y + p) for (a, b), p in zip(k, phase, strict=True)) / 2
