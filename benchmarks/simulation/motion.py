"""Routes, and how a carrier moves along them. Metres, seconds and radians."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

Values = Any  # One number or an array of them.
Signal = Callable[[Values], Values]  # Of time.
Trajectory = Callable[[Values], tuple[Values, Rotation]]  # Positions and rotations, of time.
Ground = Callable[[Values, Values], Values]  # The height at x and y.


def arc_length(points: Values) -> Values:
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]


def wobble(rng: Generator, rms: float, low_hz: float, high_hz: float) -> Signal:
    """A smooth random signal of time with the given RMS and band."""
    hz, phase = np.exp(rng.uniform(np.log(low_hz), np.log(high_hz), 12)), rng.uniform(0, 2 * np.pi, 12)
    gain = hz**-0.7
    gain *= rms * np.sqrt(2 / np.sum(gain**2))
    return lambda t: np.sin(2 * np.pi * np.outer(t, hz) + phase) @ gain


class Route:
    """A closed path through corner points, rounded over `radius` metres, by arc length."""

    def __init__(self, corners: list[tuple[float, float]], radius: float) -> None:
        loop = np.array(corners + corners[:1], float)
        along = arc_length(loop)
        s = np.arange(0, along[-1], 0.05)
        points = np.c_[np.interp(s, along, loop[:, 0]), np.interp(s, along, loop[:, 1])]
        self.points = gaussian_filter1d(points, radius / 0.05, axis=0, mode="wrap", truncate=6)
        closed = np.r_[self.points[::4], self.points[:1]]
        along = arc_length(closed)
        self.length, self.at = along[-1], CubicSpline(along, closed, bc_type="periodic")
        self.tree = cKDTree(self.points)

    def distance(self, xy: Values) -> Values:
        return self.tree.query(xy)[0]

    def heading(self, s: Values) -> Values:
        tangent = self.at(s, 1)
        return np.arctan2(tangent[..., 1], tangent[..., 0])

    def left_of(self, s: float, offset: float) -> tuple[float, float]:
        yaw, (x, y) = self.heading(s), self.at(s)
        return x - offset * np.sin(yaw), y + offset * np.cos(yaw)


@dataclass
class Motion:
    """Travel along a route, with sway on top. Starts at rest unless `flying_start`."""

    route: Route
    speed: float
    height: float
    ground: Ground
    sway: list[Signal]  # x, y, z, roll, pitch, yaw
    corner_speed: float = np.inf
    flying_start: bool = False
    follow_slope: bool = False

    def __post_init__(self) -> None:
        s = np.arange(0, self.route.length, 0.25)
        turn = np.abs(np.gradient(np.unwrap(self.route.heading(s)), 0.25))
        limit = np.where(turn > 0.02, min(self.corner_speed, self.speed), self.speed)
        limit = minimum_filter1d(limit, int(14 * self.speed), mode="wrap")
        limit = gaussian_filter1d(limit, 4 * self.speed, mode="wrap")
        times, travelled = np.arange(-1, 2000, 0.02), [0.0]
        for share in self.ramp(times[:-1]):
            travelled.append(travelled[-1] + 0.02 * share * limit[int(travelled[-1] * 4) % len(s)])
        self.travelled = CubicSpline(times, gaussian_filter1d(travelled, 10))

    def ramp(self, t: Values) -> Values:
        u = np.clip((t - 1.0) / max(2.0, self.speed / 2), 0, 1)
        return np.ones_like(t) if self.flying_start else u**3 * (10 - 15 * u + 6 * u * u)

    def __call__(self, t: Values) -> tuple[Values, Rotation]:
        s = self.travelled(t)
        sway = np.stack([signal(t) for signal in self.sway], 1) * self.ramp(t)[:, None]
        xy, ahead = self.route.at(s), self.route.at(s + 1)
        z = self.ground(xy[:, 0], xy[:, 1])
        slope = (z - self.ground(ahead[:, 0], ahead[:, 1])) * self.follow_slope
        angles = np.c_[self.route.heading(s) + sway[:, 5], sway[:, 4] + slope, sway[:, 3]]
        return np.c_[xy, z + self.height] + sway[:, :3], Rotation.from_euler("ZYX", angles)


def sway(rng: Generator, shift: float, tilt: float, yaw: float, low_hz: float, high_hz: float) -> list[Signal]:
    return [wobble(rng, rms, low_hz, high_hz) for rms in (shift, shift, shift * 0.6, tilt, tilt, yaw)]


def walk(rng: Generator, route: Route, ground: Ground, swing: float) -> Motion:
    signals = sway(rng, 0.03, 0.07 * swing, 0.14 * swing, 0.15, 2.2)
    signals[2] = lambda t: 0.025 * np.sin(2 * np.pi * 1.9 * t)
    return Motion(route, 1.4, 1.6, ground, signals, corner_speed=1.0)
