"""Scenes in which a driver gives other points than it should."""

from numpy.random import Generator
from simulation.motion import Values

from .motions import keyed, on_wheels
from .places import office_walk, yard
from .rig import Run
from .scanners import vlp16


def millimetres(rng: Generator, control: bool) -> Run:
    """Points come in millimetres."""
    run = office_walk(rng, vlp16(), 10)
    run.spoil_points = None if control else lambda points, *rest: points * 1000
    return run


def world_frame(rng: Generator, control: bool) -> Run:
    """Points are already in a fixed frame, while the vehicle drives 50 m."""
    keys = [(2.5, 0, 0, 1.9, 0), (8, 28, 0, 1.9, 0), (13, 52, 3, 1.9, 10)]

    def to_world(points: Values, origins: Values, directions: Values, ranges: Values) -> Values:
        return origins + directions * ranges[:, None]

    return Run(yard(rng), vlp16(), keyed(keys, 0.7, on_wheels(rng)), 12, spoil_points=None if control else to_world)


SCENES = [millimetres, world_frame]
