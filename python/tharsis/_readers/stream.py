"""What a reader hands to C++."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from .._core import InputError
from .._frames import Pose
from .._scans import Packed

Item = TypeVar("Item")
ImuRow = tuple[int, Pose, Pose]  # The stamp in ns, rad/s and m/s².


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Vendors' packages raise all kinds of errors for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{path}: cannot be read ({cause}): check that the file is whole") from error


def _guarded(path: Path, items: Iterator[Item]) -> Iterator[Item]:
    with blaming(path):
        yield from items


@dataclass
class Stream:
    path: Path
    scans: Iterator[tuple[int, Packed]]  # With the stamp in ns.
    imu: Iterator[ImuRow] | None = None
    T_lidar_imu: Pose | None = None

    def __post_init__(self) -> None:
        self.scans = _guarded(self.path, self.scans)
        self.imu = self.imu and _guarded(self.path, self.imu)
