"""How the carriers of the trials move."""

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation
from simulation.motion import Signal, Trajectory, Values, sway


def smoothed(keys: Values, blur_s: float) -> Signal:
    """Straight lines through rows of (time, values...), rounded over `blur_s`."""
    keys = np.array(keys, float)
    t = np.arange(-3, keys[-1, 0] + 4, 0.01)
    values = np.stack([np.interp(t, keys[:, 0], column) for column in keys.T[1:]], 1)
    spline: Signal = CubicSpline(t, gaussian_filter1d(values, blur_s / 0.01, axis=0, mode="nearest", truncate=6))
    return spline


def fade(t: Values, start: float, length: float = 1.0) -> Values:
    u = np.clip((t - start) / length, 0, 1)
    return u**3 * (10 - 15 * u + 6 * u * u)


def keyed(
    keys: Values, blur_s: float, signals: list[Signal] | None = None, sway_share: Signal = lambda t: fade(t, 1)
) -> Trajectory:
    """Rows of (time, x, y, z, yaw in degrees), with sway on top."""
    spline = smoothed(keys, blur_s)

    def motion(t: Values) -> tuple[Values, Rotation]:
        v = spline(t)
        s = (
            np.stack([signal(t) for signal in signals], 1) * sway_share(t)[:, None]
            if signals
            else np.zeros((len(t), 6))
        )
        return v[:, :3] + s[:, :3], Rotation.from_euler("ZYX", np.c_[np.radians(v[:, 3]) + s[:, 5], s[:, 4], s[:, 3]])

    return motion


def mounted(motion: Trajectory, pitch: float) -> Trajectory:
    turn = Rotation.from_euler("ZYX", [0, pitch, 0], degrees=True)

    def on_mount(t: Values) -> tuple[Values, Rotation]:
        position, rotation = motion(t)
        return position, rotation * turn

    return on_mount


def attached(motion: Trajectory, translation: Values, rotation: Rotation) -> Trajectory:
    def on_rig(t: Values) -> tuple[Values, Rotation]:
        position, attitude = motion(t)
        return position + attitude.apply(translation), attitude * rotation

    return on_rig


def along_x(distance: Signal) -> Signal:
    return lambda t: np.outer(distance(t), [1, 0, 0])


def in_hand(rng: Generator) -> list[Signal]:
    return sway(rng, 0.02, 0.04, 0.06, 0.15, 2.0)


def in_flight(rng: Generator) -> list[Signal]:
    return sway(rng, 0.08, 0.03, 0.03, 0.05, 0.8)


def on_wheels(rng: Generator) -> list[Signal]:
    return sway(rng, 0.008, 0.005, 0.002, 0.3, 2.0)
