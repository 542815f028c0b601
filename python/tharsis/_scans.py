"""From NumPy arrays to scans."""

import operator
import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._options import Options, live_config_of, values_of
from ._warnings import warn

ScanFields = tuple[int, NDArray[np.float32], NDArray[np.float32], NDArray[np.float32]]

_NONE = np.empty(0, np.float32)
_ASSUMED_PERIOD_NS = 100_000_000
_LARGEST_RELATIVE_NS = 2_000_000_000


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep in the LiDAR's frame, in metres, with its point times decoded. NaN and zero points are allowed."""

    stamp_ns: int
    points: NDArray[np.float32]
    """N x 3."""
    times_s: NDArray[np.float32] = field(default_factory=_NONE.view)
    """Seconds after the stamp, one for each point. Empty for a rigid scan."""
    intensities: NDArray[np.float32] = field(default_factory=_NONE.view)

    @property
    def end_ns(self) -> int:
        """When its estimate will hold: the latest point time, or the stamp."""
        return _core.end_time_ns(fields_of(self))


class Packed(NamedTuple):
    """A structured array as the C++ decoder takes it."""

    data: NDArray[np.uint8]
    fields: list[tuple[str, str, int, int]]  # Name, type, offset and count.
    points: int
    point_bytes: int


def pack(cloud: NDArray[Any]) -> Packed:
    if not all(kind.base.isnative for kind, *_ in (cloud.dtype.fields or {}).values()):
        cloud = cloud.astype(cloud.dtype.newbyteorder("="))
    fields = [
        (name, kind.base.name, offset, kind.itemsize // kind.base.itemsize)
        for name, (kind, offset, *_) in (cloud.dtype.fields or {}).items()
        if kind.itemsize and (kind.base.kind in "iu" or kind.base.name in ("float32", "float64"))
    ]
    rows = np.ascontiguousarray(cloud).reshape(-1)
    return Packed(rows.view(np.uint8), fields, len(rows), rows.itemsize)


def whole_ns(stamp_ns: int) -> int:
    try:
        value = operator.index(stamp_ns)
    except TypeError:
        raise TypeError(f"a stamp is a whole number of nanoseconds, not {stamp_ns!r}: use round(s * 1e9)") from None
    if abs(value) >= 2**62:
        raise ValueError(f"{value} is too large for a stamp in nanoseconds")
    return value


def _xyz(points: ArrayLike) -> NDArray[np.float32]:
    """With no copy if the points are float32 rows, whatever else the rows hold."""
    array = np.asarray(points)
    if array.size == 0:
        return np.empty((0, 3), np.float32)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"points must be numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or not 3 <= array.shape[-1] <= 16:
        raise ValueError(f"points must be rows that start with x, y and z, shaped (N, 3) or (N, 4), not {array.shape}")
    xyz = array.reshape(-1, array.shape[-1])[:, :3]
    if xyz.dtype == np.float32 and xyz.flags.aligned and xyz.strides[1] == 4 and xyz.strides[0] >= 12:
        return xyz
    return np.array(xyz, np.float32, order="C")


def _column(values: NDArray[np.float32]) -> NDArray[np.float32]:
    array = np.ascontiguousarray(values, np.float32).reshape(-1)
    return array if array.flags.aligned else array.copy()


def fields_of(scan: Scan) -> ScanFields:
    """In the types and the layout that C++ reads."""
    return whole_ns(scan.stamp_ns), _xyz(scan.points), _column(scan.times_s), _column(scan.intensities)


class ScanDecoder:
    """Makes scans from what a driver gives, by the rules that the command applies to files. Use one for each sensor."""

    def __init__(self, options: Options | None = None) -> None:
        config = live_config_of(options)
        values = values_of(config)
        self._times = _core.PointTimes(config)
        self._time_field = str(values["input.time_field"])
        self._warns_of_field = values["input.point_times"] == "auto"
        self._lock = threading.Lock()
        self._last_ns = -_ASSUMED_PERIOD_NS
        self._assumes_rate = False

    def decode(self, points: ArrayLike, times: ArrayLike | None = None, *, stamp_ns: int | None = None) -> Scan:
        """Take `points` as rows of x, y, z, or as a structured array with those fields and perhaps a time.

        `times` are in any driver's convention: s, ms, µs or ns, after the stamp or absolute. With no `stamp_ns`, the
        stamp is the earliest absolute point time; failing that, 10 Hz is assumed, with a warning.
        """
        array = np.asarray(points)
        raw: NDArray[Any]
        if array.dtype.names:
            (_, xyz, _, intensities), raw, doubt = _core.unpack(pack(array), self._time_field if times is None else "")
            if doubt and times is None and self._warns_of_field:
                self._warns_of_field = False
                warn([doubt])
        else:
            xyz, intensities, raw = _xyz(array), _NONE, _NONE
        if times is not None:
            raw = np.asarray(times).reshape(-1)
            if len(raw) not in (0, len(xyz)):
                raise ValueError(f"there are {len(raw)} times for {len(xyz)} points")
        with self._lock:
            self._last_ns = self._find_stamp(xyz, raw) if stamp_ns is None else whole_ns(stamp_ns)
            scan = Scan(self._last_ns, xyz, self._seconds(self._last_ns, xyz, raw), intensities)
            warn(self._times.take_warnings())
        return scan

    def _seconds(self, stamp_ns: int, xyz: NDArray[np.float32], raw: NDArray[Any]) -> NDArray[np.float32]:
        if raw.dtype == np.float32:
            raw = _column(raw)
            if self._times.accepts((stamp_ns, xyz, raw, _NONE)):
                return raw
        return self._times.decode((stamp_ns, xyz, _NONE, _NONE), np.require(raw, np.float64, ["C", "A"]))

    def _find_stamp(self, xyz: NDArray[np.float32], raw: NDArray[Any]) -> int:
        span_ns = self._times.range_ns((0, xyz, _NONE, _NONE), np.require(raw, np.float64, ["C", "A"]))
        if span_ns and span_ns[0] > _LARGEST_RELATIVE_NS:
            return span_ns[0]
        if not self._assumes_rate:
            self._assumes_rate = True
            warn(["the scans have no stamps, so 10 Hz is assumed; pass stamp_ns"])
        return self._last_ns + _ASSUMED_PERIOD_NS
