"""Recordings that only the checks of maps need: twin rooms, laps, second passes, splices and GNSS fixes."""

import shutil
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from recordings import Floats
from simulate import EPOCH_S, record
from simulation.motion import Motion, Route, sway, walk
from simulation.scenes import SCENES, Scene
from simulation.sensors import MID_360, VLP_16
from simulation.world import World, flat

# Metres to the left of the first pass, and the sway: shift, tilt, yaw, and its band in Hz.
SECOND_PASSES = {
    "hall-fast": (1.0, (0.3, 0.09, 0.5, 0.08, 0.9)),
    "campus": (-1.0, (0.03, 0.07, 0.14, 0.15, 2.2)),
    "city": (1.2, (0.012, 0.006, 0.002, 0.3, 2.0)),
}
SECOND_PASS_S = 20
LAPS, LAP_SCANS = 30, 90
ORIGIN = (48.0, 11.0, 500.0)  # Of the simulated worlds: latitude, longitude and height.
RADIUS_M, ECCENTRICITY2 = 6378137.0, 6.69437999014e-3


def twin_rooms(world: World) -> Scene:
    """Two rooms off one corridor, alike down to the furniture. The walk passes through both, then the first again."""
    through = [(2, -1.2), (2, 7), (10, 7), (10, -1.2)]
    route = Route([*through, *[(x + 18, y) for x, y in through], (28, -2.6), (2, -2.6)], 0.5)
    world.box(15, 3, 0, (40, 14.6, 3))
    furniture = [
        (x, y, world.rng.uniform(0.4, 1.3, 3), world.rng.uniform(0, 3))
        for x, y in world.free_spots(route, 60, (0, 1), (12, 9.5), 1.3)
    ]
    for left in (0, 18):
        for x, length in ((0.2, 2.4), (6, 6.8), (11.8, 2.4)):
            world.box(left + x, 0, 0, (length, 0.2, 3))
        for x in (-1, 13):
            world.box(left + x, 5.15, 0, (0.2, 10.3, 3))
        for x, y, size, yaw in furniture:
            world.box(left + x, y, 0, size, yaw)
    world.box(15, 0, 0, (4, 0.2, 3))
    for x in world.rng.uniform(-4, 34, 12):
        world.box(x, -4.1, 0, (0.5, 0.4, world.rng.uniform(0.5, 2)))
    return Scene(VLP_16, walk(world.rng, route, flat, 0.7), 80)


def world_of(name: str, seed: int) -> World:
    return World(np.random.default_rng([seed, zlib.crc32(name.encode())]))


def write_twin_rooms(out: Path, seed: int) -> None:
    world = world_of("twin-rooms", seed)
    record(world, twin_rooms(world), out)


def write_laps(out: Path) -> None:
    """Round and round among the boxes of the hall. The first lap, which starts at rest, takes `LAP_SCANS`."""
    world = world_of("hall-fast", 0)
    SCENES["hall-fast"](world)
    route = Route([(0, -3), (4, -3), (4, 3), (-4, 3), (-4, -3)], 1.5)
    motion = Motion(route, 3.6, 2.8, flat, sway(world.rng, 0.1, 0.03, 0.1, 0.08, 0.9))
    record(world, Scene(MID_360, motion, 2 + LAPS * route.length / motion.speed), out)


def surface_points(name: str, per_m2: float, within: Floats) -> Floats:
    """At random on every true surface in a box, also on those that no sensor can see."""
    world = world_of(name, 0)
    SCENES[name](world)
    triangles = np.concatenate(world.triangles)
    triangles = triangles[np.all((triangles.max(1) >= within[0]) & (triangles.min(1) <= within[1]), axis=1)]
    edges = triangles[:, 1:] - triangles[:, :1]
    counts = world.rng.poisson(per_m2 * np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2)
    chosen = np.repeat(np.arange(len(triangles)), counts)
    shares = world.rng.random((len(chosen), 2))
    shares = np.where(shares.sum(1, keepdims=True) > 1, 1 - shares, shares)
    points = triangles[chosen, 0] + np.einsum("ij,ijk->ik", shares, edges[chosen])
    return np.asarray(points[np.all((points >= within[0]) & (points <= within[1]), axis=1)])


def write_second_pass(name: str, out: Path) -> None:
    """The same world the other way round, beside the first path, with other noise, sway and traffic."""
    world = world_of(name, 0)
    lidar, first, _ = SCENES[name](world)
    world.rng = np.random.default_rng([1, zlib.crc32(out.name.encode())])
    world.movers = [mover._replace(start=world.rng.uniform(0, mover.route.length)) for mover in world.movers]
    offset_m, swaying = SECOND_PASSES[name]
    along = first.route.length * (0.4 - np.linspace(0, 1, 400, endpoint=False))
    route = Route([first.route.left_of(s, offset_m) for s in along], 1.0)
    motion = replace(first, route=route, sway=sway(world.rng, *swaying), height=first.height - 0.2)
    record(world, Scene(lidar, motion, SECOND_PASS_S), out)


def write_splice(recording: Path, scans: NDArray[np.int64], cut: int, gap_s: float, out: Path) -> None:
    """Those scans at 10 Hz, with a gap before the one at `cut`."""
    shutil.rmtree(out, ignore_errors=True)
    (out / "scans").mkdir(parents=True)
    files = sorted((recording / "scans").iterdir())
    for index, scan in enumerate(scans):
        (out / "scans" / f"{index:06d}{files[scan].suffix}").symlink_to(files[scan].resolve())
    order = np.arange(len(scans))
    np.savetxt(out / "times.txt", EPOCH_S + order / 10 + gap_s * (order >= cut), fmt="%.6f")


def earth_centred(geodetic: Floats) -> Floats:
    latitude, longitude, height = np.radians(geodetic[..., 0]), np.radians(geodetic[..., 1]), geodetic[..., 2]
    normal = RADIUS_M / np.sqrt(1 - ECCENTRICITY2 * np.sin(latitude) ** 2)
    across, up = (normal + height) * np.cos(latitude), (normal * (1 - ECCENTRICITY2) + height) * np.sin(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), up], -1)


def to_world(geodetic: Floats) -> Floats:
    """East, north and up at ORIGIN, on WGS 84 and without GeographicLib."""
    latitude, longitude = np.radians(ORIGIN[:2])
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    offsets = earth_centred(geodetic) - earth_centred(np.array(ORIGIN))
    return np.asarray(offsets @ np.stack([east, np.cross(up, east), up], 1))


def to_geodetic(world: Floats) -> Floats:
    geodetic = np.tile(ORIGIN, (len(world), 1))
    per_metre = np.array([9e-6, 9e-6 / np.cos(np.radians(ORIGIN[0])), 1])
    for _ in range(8):
        geodetic += (world - to_world(geodetic))[:, [1, 0, 2]] * per_metre
    return geodetic


def write_fixes(truth: Floats, path: Path, seed: int) -> None:
    """5 Hz with 2 m of noise per axis, an outage of 10 s, and jumps of 10 to 50 m in 5 % of the fixes."""
    rng = np.random.default_rng(seed)
    t = np.arange(0, truth[-1, 0] - EPOCH_S, 0.2)
    outage_s = rng.uniform(0, t[-1] - 10)
    t = t[(t < outage_s) | (t > outage_s + 10)]
    position = np.stack([np.interp(t, truth[:, 0] - EPOCH_S, truth[:, axis]) for axis in (1, 2, 3)], 1)
    position += rng.normal(0, 2, position.shape)
    for index in rng.choice(len(t), round(0.05 * len(t)), replace=False):
        direction = rng.normal(size=3)
        position[index] += rng.uniform(10, 50) * direction / np.linalg.norm(direction)
    rows = [
        f"{EPOCH_S * 10**9 + round(time * 1e9)},{latitude:.9f},{longitude:.9f},{height:.3f},2,2,2\n"
        for time, (latitude, longitude, height) in zip(t, to_geodetic(position), strict=True)
    ]
    path.write_text("".join(rows))
