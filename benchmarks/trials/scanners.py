"""The LiDARs of the trials."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from simulation.motion import Values
from simulation.sensors import MID_360, Lidar


@dataclass
class Scanner:
    pattern: Callable[[int], Values]
    """A sweep's unit directions, shaped (firings, beams, 3). The firings are spread over the period."""
    reach_m: float
    noise_m: float = 0.02
    period_s: float = 0.1
    blind_m: float = 0.3


def spinner(
    beams: int, columns: int, lowest_deg: float, highest_deg: float, reach_m: float, noise_m: float = 0.02
) -> Scanner:
    directions = Lidar(beams, columns, lowest_deg, highest_deg, reach_m, noise_m).directions(0)
    return Scanner(lambda _: directions, reach_m, noise_m)


def vlp16() -> Scanner:
    return spinner(16, 900, -15, 15, 90, 0.015)


def mid360(hz: int = 10) -> Scanner:
    lidar = replace(MID_360, columns=200_000 // hz)
    return Scanner(lambda sweep: lidar.directions(sweep).reshape(-1, 40, 3), 45, period_s=1 / hz, blind_m=0.1)


def rosette() -> Scanner:
    """Two counter-turning prisms and six lasers, 70 by 77 degrees about +x, as in a Livox Avia."""

    def pattern(sweep: int) -> Values:
        t = (sweep * 3000 + np.arange(3000))[:, None] / 30_000
        spot = (np.exp(2j * np.pi * 121.6 * t) + np.exp(-2j * np.pi * 77.7 * t)) * np.radians(17.6)
        spot = spot + 1j * np.radians(np.linspace(-3.3, 3.3, 6))
        off, around = np.abs(spot), np.angle(spot)
        return np.dstack([np.cos(off), np.sin(off) * np.cos(around), np.sin(off) * np.sin(around)]).reshape(-1, 30, 3)

    return Scanner(pattern, 190, blind_m=1.0)
