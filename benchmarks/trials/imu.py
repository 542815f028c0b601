"""Scenes in which the IMU is in trouble, or is all that there is."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from simulation.motion import Values, wobble
from simulation.sensors import G
from simulation.world import World

from .motions import attached, fade, in_flight, in_hand, keyed, mounted, smoothed
from .places import hall_walk, office_walk
from .rig import Run
from .scanners import Scanner, mid360, vlp16


def hard_landing(rng: Generator, control: bool) -> Run:
    """A drone meets the floor at 3 m/s and its accelerometer clips at 4 g."""
    run = hall_walk(rng, mid360(), 12)
    flight = keyed([(2, 0, -5, 3.3, 0), (6, 6, -5, 3.3, 20)], 0.4, in_flight(rng), lambda t: fade(t, 1) - fade(t, 6.5))
    fall = smoothed([(t, -0.5 * 1.5 * (t - 6) ** 2) for t in np.linspace(6, 8, 201)], 0.008)

    def motion(t: Values) -> tuple[Values, Rotation]:
        position, rotation = flight(t)
        return position + fall(t) * [0, 0, 1], rotation

    run.motion = motion
    if not control:
        run.spoil_imu = lambda t, readings: (t, np.clip(readings, -4 * G, 4 * G))
    return run


def rotor_vibration(rng: Generator, control: bool) -> Run:
    """After 2 s, rotors shake a Mid-360's IMU by 2 g and 0.3 rad/s RMS, aliased and clipped at 4 g."""
    run = hall_walk(rng, mid360())
    run.motion = keyed(
        [(3.5, 0, -5, 0.3, 0), (6, 0, -5, 2.8, 0), (12, 14, -5, 2.8, 0), (16, 16, 2, 2.8, 90)],
        0.5,
        in_flight(rng),
        lambda t: fade(t, 3.5, 2),
    )
    shake = np.random.default_rng(rng.integers(2**32))

    def spoil(t: Values, readings: Values) -> tuple[Values, Values]:
        tones = np.zeros_like(readings)
        for hz in (171, 178, 186, 193):
            turns = np.cumsum(hz + wobble(shake, 4, 0.2, 2)(t)) / 200
            tones += np.sin(2 * np.pi * turns[:, None] + shake.uniform(0, 6.3, 6)) / np.sqrt(2)
        readings = readings + tones * [0.3, 0.3, 0.1, 12, 12, 2 * G] * fade(t, 2)[:, None]
        readings[:, 3:] = np.clip(readings[:, 3:], -4 * G, 4 * G)
        return t, readings

    run.spoil_imu = None if control else spoil
    return run


def imu_bursts(rng: Generator, control: bool) -> Run:
    """A USB IMU is stamped on arrival: in fours, with a stall of 0.1 s about once a second."""
    run = office_walk(rng, vlp16(), 15)
    jitter = np.random.default_rng(rng.integers(2**32))

    def spoil(t: Values, readings: Values) -> tuple[Values, Values]:
        arrival = (np.arange(len(t)) // 4 * 4 + 3) / 200 + np.repeat(jitter.exponential(0.002, len(t)), 4)[: len(t)]
        for stall in jitter.uniform(0, t[-1], 15):
            arrival[(arrival > stall) & (arrival < stall + 0.1)] = stall + 0.1
        step = np.arange(len(t)) * 2e-5
        return np.maximum.accumulate(arrival - step) + step, readings

    run.spoil_imu = None if control else spoil
    return run


def imu_late(rng: Generator, control: bool) -> Run:
    """An unsynchronised IMU is stamped 30 ms late."""
    run = office_walk(rng, vlp16(), 15)
    run.spoil_imu = None if control else lambda t, readings: (t + 0.03, readings)
    return run


def short_range_tof(rng: Generator, control: bool) -> Run:
    """A flash ToF sensor of 5 m range and 100 by 75 degrees is carried through a furnished room."""
    world = World(rng)
    world.box(0, 0, 0, (7, 5.5, 2.6))
    for angle in rng.uniform(0, 6.3, 22):
        world.box(3 * np.cos(angle), 2.4 * np.sin(angle), 0, (*rng.uniform(0.4, 1.0, 2), rng.uniform(0.5, 1.9)))
    y, z = np.meshgrid(np.linspace(-1.19, 1.19, 120), np.linspace(-0.77, 0.77, 90))
    rays = np.dstack([np.ones_like(y), y, z]).reshape(1, -1, 3)
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    keys = [(1.5, -1, -0.7, 1.2, 0), (6, 1, -0.7, 1.2, 60), (10, 1, 0.7, 1.2, 170), (15, -1, 0.7, 1.2, 260)]
    return Run(world, Scanner(lambda sweep: rays, 5, 0.01), mounted(keyed(keys, 0.4, in_hand(rng)), pitch=10), 15)


def tilted_cloud(rng: Generator, control: bool) -> Run:
    """A Mid-360 leans 37 degrees; its driver levels the points but not the IMU."""
    run = office_walk(rng, mid360(), 15)
    level, tilted = mid360().pattern, Rotation.from_euler("y", 37, degrees=True).as_matrix()
    run.lidar.pattern = lambda sweep: level(sweep) @ tilted.T
    run.imu_motion = None if control else mounted(run.motion, pitch=37)
    return run


def unknown_extrinsics(rng: Generator, control: bool) -> Run:
    """The IMU sits 10 to 25 cm away at any angle, its stamps are 80 to 250 ms off, and nothing says so."""
    run = hall_walk(rng, mid360(), 30)
    translation, rotation = rng.choice([-1, 1], 3) * rng.uniform(0.06, 0.14, 3), Rotation.from_quat(rng.normal(size=4))
    offset = rng.choice([-1, 1]) * rng.uniform(0.08, 0.25)
    if not control:
        run.imu_motion, run.spoil_imu = (
            attached(run.motion, translation, rotation),
            lambda t, readings: (t + offset, readings),
        )
        run.after = lambda out, _: np.savetxt(
            out / "true-calibration.txt", np.r_[translation, rotation.as_quat(), offset]
        )
    return run


SCENES = [hard_landing, rotor_vibration, imu_bursts, imu_late, short_range_tof, tilted_cloud, unknown_extrinsics]
