"""Noticing stamps that are not in nanoseconds."""

from collections.abc import Iterable
from itertools import islice, pairwise
from statistics import fmean


class UnitCheck:
    """Judges a sensor's first stamps by their pace: in µs or ms, it would be faster than any sensor is."""

    def __init__(self, what: str, count: int, shortest_period_ns: int) -> None:
        self._what, self._count, self._shortest_period_ns = what, count, shortest_period_ns
        self._stamps: list[int] = []

    def warnings(self, stamps: Iterable[int]) -> list[str]:
        """One at most, ever."""
        if len(self._stamps) == self._count:
            return []
        self._stamps += map(int, islice(stamps, self._count - len(self._stamps)))
        steps = [later - earlier for earlier, later in pairwise(self._stamps) if later > earlier]
        if len(self._stamps) < self._count or not steps or (period := fmean(steps)) >= self._shortest_period_ns:
            return []
        unit, factor = ("µs", "1000") if 1000 * period >= self._shortest_period_ns else ("ms", "1_000_000")
        return [
            f"the stamps of the {self._what} are {period:.0f} ns apart, so they seem to be in {unit}:"
            f" multiply them by {factor} to give nanoseconds"
        ]


def for_scans() -> UnitCheck:
    """No LiDAR gives 500 point clouds a second."""
    return UnitCheck("scans", 3, 2_000_000)


def for_imu_samples() -> UnitCheck:
    """No IMU gives 16,000 samples a second. It takes many, since some are stamped in bursts."""
    return UnitCheck("IMU samples", 100, 62_500)
