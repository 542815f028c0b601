"""Scans and IMU samples on their way from the subscriptions to the odometry."""

import threading
import time
from collections import deque
from typing import Generic, TypeVar

Cloud = TypeVar("Cloud")
Sample = TypeVar("Sample")

REWIND_NS = 2_000_000_000
"""A stamp this far back is on a clock that has started again."""


class Inbox(Generic[Cloud, Sample]):
    """One thread puts and another takes. When the taker falls behind, the oldest scan gives way."""

    def __init__(self, scans: int) -> None:
        self._clouds: deque[tuple[float, Cloud]] = deque(maxlen=scans)
        self._samples: deque[tuple[int, Sample]] = deque(maxlen=20_000)
        self._changed = threading.Condition()
        self._taken_ns: int | None = None
        self._closed = False
        self.dropped = 0

    def put_cloud(self, cloud: Cloud) -> bool:
        """False if another had to be dropped for it."""
        with self._changed:
            full = len(self._clouds) == self._clouds.maxlen
            self.dropped += full
            self._clouds.append((time.monotonic(), cloud))
            self._changed.notify()
            return not full

    def put_sample(self, stamp_ns: int, sample: Sample) -> None:
        with self._changed:
            if self._samples and stamp_ns < self._samples[-1][0] - REWIND_NS:
                self._samples.clear()
            self._samples.append((stamp_ns, sample))
            self._changed.notify()

    def take_cloud(self) -> tuple[float, Cloud] | None:
        """Waits for a cloud, and gives it with the time of its arrival. None once the inbox is closed."""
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
