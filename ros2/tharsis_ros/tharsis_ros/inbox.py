"""Scans and IMU samples on their way from the subscriptions to the odometry."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

from .strays import StrayFilter

Cloud = TypeVar("Cloud")
Sample = TypeVar("Sample")

REWIND_NS = 2_000_000_000
"""A stamp this far back is on a clock that has started again."""
SAMPLE_JUMP_NS = 100_000_000
"""A sample that is stamped too late holds up those behind it, so little is tolerated."""


@dataclass(frozen=True)
class Arrival(Generic[Cloud]):
    cloud: Cloud
    time: float
    """By time.monotonic."""
    imu_ns: int | None
    """The newest sample's stamp at that time, if any came since the cloud before."""


class Inbox(Generic[Cloud, Sample]):
    """One thread puts and another takes. When the taker falls behind, the oldest scan gives way."""

    def __init__(self, scans: int) -> None:
        self._clouds: deque[Arrival[Cloud]] = deque(maxlen=scans)
        self._samples: deque[tuple[int, Sample]] = deque(maxlen=20_000)
        self._changed = threading.Condition()
        self._strays: StrayFilter[Sample] = StrayFilter(SAMPLE_JUMP_NS)
        self._newest_ns: int | None = None
        self._taken_ns: int | None = None
        self._closed = False
        self.dropped = 0

    def put_cloud(self, cloud: Cloud) -> bool:
        """False if another had to be dropped for it."""
        with self._changed:
            full = len(self._clouds) == self._clouds.maxlen
            self.dropped += full
            self._clouds.append(Arrival(cloud, time.monotonic(), self._newest_ns))
            self._newest_ns = None
            self._changed.notify()
            return not full

    def put_sample(self, stamp_ns: int, sample: Sample) -> None:
        with self._changed:
            for admitted in self._strays.admit(stamp_ns, sample):
                self._newest_ns = admitted[0]
                if self._samples and abs(self._newest_ns - self._samples[-1][0]) > REWIND_NS:
                    self._samples.clear()  # They are of a clock that is gone, and would block the queue.
                self._samples.append(admitted)
            self._changed.notify()

    def take_cloud(self) -> Arrival[Cloud] | None:
        """Waits for a cloud. None once the inbox is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._clouds or self._closed)
            return None if self._closed else self._clouds.popleft()

    def take_samples(self, until_ns: int, deadline: float) -> list[Sample]:
        """The samples up to a stamp. Waits for a later one, which shows that they are complete, until the deadline."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._closed or (self._samples and self._samples[-1][0] > until_ns), deadline - time.monotonic()
            )
            taken = []
            while self._samples and self._samples[0][0] <= until_ns:
                if self._taken_ns is not None and self._samples[0][0] < self._taken_ns - REWIND_NS:
                    break  # They belong to the scans after the rewind.
                self._taken_ns, sample = self._samples.popleft()
                taken.append(sample)
            return taken

    def rewind(self) -> None:
        """The scans' clock has started again, so the samples' may too."""
        with self._changed:
            self._taken_ns = None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
