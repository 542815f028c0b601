"""Recordings and trajectories."""

import json
import operator
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from . import _core, _readers
from ._measurements import GnssFix, ImuSamples, Measurements, OtherLidar, WheelSamples
from ._options import Options, PathLike, config_of
from ._scans import Scan
from ._warnings import warn

Source = PathLike | Sequence[PathLike]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses as N x 4 x 4 matrices. KITTI's layout has no stamps, so they may be empty."""

    stamps_ns: NDArray[np.int64]
    poses: NDArray[np.float64]


def paths_of(source: Source) -> list[Path]:
    parts = [source] if isinstance(source, str) or not isinstance(source, Sequence) else source
    if not parts:
        raise ValueError("a recording needs at least one path")
    return [Path(part) for part in parts]


def open_source(source: Source | None, config: _core.Config) -> _core.Recording:
    if source is None:
        return _core.open_demo()
    paths = paths_of(source)
    try:
        return _core.open_recording(paths, config)
    except _core.InputError as refusal:
        if recording := _readers.open_extra(paths, config, str(refusal)):
            return recording
        raise


class Recording:
    """Whatever `tharsis run` reads, as an iterator of `Measurements`.

    `source` is a path, or a list of bags that form one recording. None opens the built-in demo. Raises InputError.
    `len(recording)` and `recording[i]` count all its scans, however far the iteration has come, and do not move it.
    """

    T_lidar_imu: NDArray[np.float64]
    imu_time_offset_s: float | None
    """For `Odometry.set_imu_time_offset`, if a calibration file gives it."""
    T_base_lidar: NDArray[np.float64] | None
    """Known if the option `input.base_frame` was set."""
    p_lidar_gnss: NDArray[np.float64]
    """The GNSS antenna in the LiDAR's frame, in metres."""
    T_wheels_lidar: NDArray[np.float64] | None
    """For `Odometry.set_wheel_mounting`, if the option `input.wheels` was set."""
    other_lidars: list[OtherLidar]
    """For `Odometry.add_lidar`, if the option `input.topic` names several."""
    truth: Trajectory | None
    scans: int | None
    """How many there are, where the input has an index."""

    def __init__(self, source: Source | None, options: Options | None = None) -> None:
        self._recording = open_source(source, config_of(options))
        self._source = None if source is None else [path.absolute() for path in paths_of(source)]
        self._options = dict(options or {})
        self._cursor: Recording | None = None
        self._cursor_index = 0
        self._lock, self._cursor_lock = threading.Lock(), threading.Lock()
        self._limit, self._given = int((options or {}).get("input.max_scans", 0)), 0
        self.T_lidar_imu, self.T_base_lidar = self._recording.T_lidar_imu(), self._recording.T_base_lidar()
        self.p_lidar_gnss, self.imu_time_offset_s = self._recording.p_lidar_gnss(), self._recording.imu_time_offset_s()
        self.T_wheels_lidar = self._recording.T_wheels_lidar()
        self.other_lidars = [OtherLidar(*fields) for fields in self._recording.other_lidars()]
        truth, scans = Trajectory(*self._recording.truth()), self._recording.scans()
        self.truth = truth if len(truth.poses) else None
        self.scans = min(scans, self._limit) if scans and self._limit else scans

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if self.scans is None:
            raise TypeError("this recording has no index, so only iterating over it shows its length")
        return self.scans

    @overload
    def __getitem__(self, index: int) -> Measurements: ...
    @overload
    def __getitem__(self, index: slice) -> list[Measurements]: ...
    def __getitem__(self, index: int | slice) -> Measurements | list[Measurements]:
        """What the iteration gives there. Any index but the one after the last opens the recording again."""
        if isinstance(index, slice):
            return [self[i] for i in range(*index.indices(len(self)))]
        wanted = operator.index(index) + (len(self) if index < 0 else 0)
        if wanted >= 0 and (self.scans is None or wanted < self.scans) and not 0 < self._limit <= wanted:
            with self._cursor_lock:
                if (found := self._read_at(wanted)) is not None:
                    return found
        raise IndexError(f"the recording has no scan {index}")

    def _read_at(self, index: int) -> Measurements | None:
        if self._cursor is None or index != self._cursor_index:
            # From the scan before, since that one decides where this one's samples start.
            skipped = max(index - 1, 0) if self._source and self.scans else 0
            first = int(self._options.get("input.skip_scans", 0)) + skipped
            self._cursor = Recording(self._source, self._options | {"input.skip_scans": first, "input.max_scans": 0})
            self._cursor_index = skipped
        cursor, self._cursor = self._cursor, None  # One that has failed is not used again.
        found = next(islice(cursor, index - self._cursor_index, None), None)
        self._cursor, self._cursor_index = cursor, index + 1
        return found

    def __iter__(self) -> "Recording":
        return self

    def __next__(self) -> Measurements:
        with self._lock:
            self._given += 1
            found = None if 0 < self._limit < self._given else self._recording.next()
            warnings = self._recording.take_warnings()
        warn(warnings)
        if found is None:
            raise StopIteration
        scan, imu, fixes, wheels, others = found
        other_scans = [(lidar, Scan(*fields)) for lidar, fields in others]
        return Measurements(
            Scan(*scan), ImuSamples(*imu), [GnssFix(*fix) for fix in fixes], WheelSamples(*wheels), other_scans
        )


def read_trajectory(path: PathLike) -> Trajectory:
    """Read a file in TUM's or KITTI's layout. Raises InputError."""
    track, warnings = _core.read_trajectory(path)
    warn(warnings)
    return Trajectory(*track)


def evaluate(estimate: Trajectory, truth: Trajectory) -> dict[str, Any]:
    """The figures of `tharsis eval`, such as `ate_m`. Raises InputError if fewer than three poses pair up."""
    tracks = [
        (np.asarray(track.stamps_ns).tolist(), np.require(track.poses, np.float64, ["C", "A"]))
        for track in (estimate, truth)
    ]
    errors: dict[str, Any] = json.loads(_core.evaluate(*tracks))["errors"]
    return errors
