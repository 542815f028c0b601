"""Scans and IMU samples on their way from the subscriptions to the odometry, in the order of their arrival."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

Cloud = TypeVar("Cloud")
Sample = TypeVar("Sample")


@dataclass(frozen=True)
class Arrival(Generic[Cloud, Sample]):
    cloud: Cloud
    time: float
    """By time.monotonic."""
    sample: Sample | None
    """The newest at that time, if any came since the point cloud before."""


class Inbox(Generic[Cloud, Sample]):
    """One thread puts and another takes. When the taker falls behind, the oldest scan gives way."""

    def __init__(self, scans: int) -> None:
        self._clouds: deque[Arrival[Cloud, Sample]] = deque(maxlen=scans)
        self._samples: deque[Sample] = deque(maxlen=20_000)
        self._other_clouds: deque[tuple[int, Cloud]] = deque(maxlen=64)
        self._changed = threading.Condition()
        self._newest: Sample | None = None
        self.closed = False
        self.dropped = 0

    def put_cloud(self, cloud: Cloud) -> bool:
        """False if another had to be dropped for it."""
        with self._changed:
            full = len(self._clouds) == self._clouds.maxlen
            self.dropped += full
            self._clouds.append(Arrival(cloud, time.monotonic(), self._newest))
            self._newest = None
            self._changed.notify()
            return not full

    def put_sample(self, sample: Sample) -> None:
        with self._changed:
            self._samples.append(sample)
            self._newest = sample
            self._changed.notify()

    def put_other_cloud(self, lidar: int, cloud: Cloud) -> None:
        with self._changed:
            self._other_clouds.append((lidar, cloud))
            self._changed.notify()

    def take_other_clouds(self, deadline: float = 0.0) -> list[tuple[int, Cloud]]:
        """All that have come from the LiDARs beside the first. Waits for one until the deadline."""
        with self._changed:
            self._changed.wait_for(lambda: self.closed or self._other_clouds, deadline - time.monotonic())
            taken = list(self._other_clouds)
            self._other_clouds.clear()
            return taken

    def take_cloud(self, or_samples: bool = False, or_others: bool = False) -> Arrival[Cloud, Sample] | None:
        """Waits for a point cloud. None once it is closed or, if so asked, when it has only samples or other clouds."""
        with self._changed:
            self._changed.wait_for(
                lambda: (
                    self._clouds or self.closed or (or_samples and self._samples) or (or_others and self._other_clouds)
                )
            )
            return self._clouds.popleft() if self._clouds and not self.closed else None

    def take_samples(self, deadline: float = 0.0) -> list[Sample]:
        """All that have come. Waits for one until the deadline."""
        with self._changed:
            self._changed.wait_for(lambda: self.closed or self._samples, deadline - time.monotonic())
            taken = list(self._samples)
            self._samples.clear()
            return taken

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify()
