"""The engine, scan by scan."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core, _stamps
from ._core import Estimate
from ._measurements import ImuSamples, OtherLidar, WheelSamples
from ._options import Options, live_config_of
from ._outputs import Event, Frame, ImuCalibration, InertialState
from ._scans import Scan, ScanDecoder, ScanFields, fields_of, whole_ns
from ._warnings import warn

SURFEL = np.dtype([("position", "f4", 3), ("normal", "f4", 3), ("cell_size_m", "f4"), ("level", "i4")])
"""A surfel of a map. Level 0 is the finest."""


def as_pose(matrix: ArrayLike) -> NDArray[np.float64]:
    pose = np.asarray(matrix, np.float64)
    if pose.shape != (4, 4):
        raise ValueError(f"a pose must be a 4x4 matrix, not {pose.shape}")
    return pose


def as_stamps(stamps_ns: ArrayLike) -> NDArray[np.int64]:
    stamps = np.asarray(stamps_ns).reshape(-1)
    if len(stamps) and stamps.dtype.kind not in "iu":
        raise TypeError(f"stamps are whole numbers of nanoseconds, not {stamps.dtype}")
    return stamps.astype(np.int64)


def scan_of(decoder: ScanDecoder, scan: Scan | ArrayLike, times: ArrayLike | None, stamp_ns: int | None) -> Scan:
    if not isinstance(scan, Scan):
        return decoder.decode(scan, times, stamp_ns=stamp_ns)
    if times is not None or stamp_ns is not None:
        raise TypeError("a Scan has its own times and stamp")
    return scan


class Odometry:
    """LiDAR odometry, with or without an IMU. The frame `odom` is the LiDAR's at the first estimate.

    `options` has the keys of `tharsis config`, but of `input`, `mapping` and `output` only those for point times.
    `threads` caps the threads; 0 takes up to four. Other Python threads run during a scan. Calls on one object take
    turns.
    """

    def __init__(self, options: Options | None = None, *, threads: int = 0) -> None:
        if threads < 0:
            raise ValueError("threads cannot be negative")
        self._config = live_config_of(options)
        self._engine = _core.Odometry(self._config, threads)
        self._decoder = ScanDecoder(options)
        self._options = dict(options or {})
        self._other_decoders: dict[int, ScanDecoder] = {}
        self._lock = threading.Lock()
        self._last: tuple[ScanFields, Estimate] | None = None
        self._scans = 0
        self._scan_stamps, self._imu_stamps = _stamps.for_scans(), _stamps.for_imu_samples()

    def set_imu_mounting(self, T_lidar_imu: ArrayLike) -> None:
        """Set the prior of the IMU's extrinsics, its 4x4 pose in the LiDAR's frame, before the first sample."""
        with self._lock:
            self._engine.set_imu_mounting(as_pose(T_lidar_imu))

    def set_imu_time_offset(self, offset_s: float) -> None:
        """Set the prior of the IMU's stamp minus the LiDAR's for the same instant, before the first sample."""
        with self._lock:
            self._engine.set_imu_time_offset(offset_s)

    def add_imu(
        self,
        samples: ImuSamples | ArrayLike,
        angular_velocity: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
    ) -> None:
        """Add `ImuSamples`, or one or many stamps in ns with their readings in rad/s and m/s², in the IMU's frame.

        At rest the acceleration points up. Add them as they arrive, and hold a scan back while `awaits_imu`.
        """
        given = [values for values in (angular_velocity, acceleration) if values is not None]
        if len(given) != (0 if isinstance(samples, ImuSamples) else 2):
            raise TypeError("give either ImuSamples, or stamps, angular velocities and accelerations")
        if isinstance(samples, ImuSamples):
            given = [samples.angular_velocity, samples.acceleration]
            samples = samples.stamps_ns
        stamps = as_stamps(samples)
        readings = [np.require(values, np.float64, ["C", "A"]) for values in given]
        if any(values.size and values.shape[-1:] != (3,) for values in readings):
            raise ValueError("IMU readings must be shaped (3,) or (N, 3)")
        with self._lock:
            self._engine.add_imu(stamps, readings[0].reshape(-1, 3), readings[1].reshape(-1, 3))
            warnings = self._imu_stamps.warnings(stamps)
        warn(warnings)

    def awaits_imu(self, end_ns: int) -> bool:
        """Whether samples that would cover a scan with this `end_ns` are still to come. False before the first."""
        with self._lock:
            return self._engine.awaits_imu(whole_ns(end_ns))

    def set_wheel_mounting(self, T_base_lidar: ArrayLike) -> None:
        """Set the LiDAR's 4x4 pose on the base that the wheels measure, before their first sample."""
        with self._lock:
            self._engine.set_wheel_mounting(as_pose(T_base_lidar))

    def add_wheels(
        self, samples: WheelSamples | ArrayLike, twists: ArrayLike | None = None, odometers: ArrayLike | None = None
    ) -> None:
        """Add `WheelSamples`, or one or many stamps in ns with their twists: vx and vy in m/s, and wz in rad/s."""
        if isinstance(samples, WheelSamples) == (twists is not None):
            raise TypeError("give either WheelSamples, or stamps and twists")
        if isinstance(samples, WheelSamples):
            twists, odometers, samples = samples.twists, samples.odometers, samples.stamps_ns
        stamps = as_stamps(samples)
        odometers = np.full((len(stamps), 3), np.nan) if odometers is None else odometers
        rows = [np.array(values, np.float64, order="C") for values in (twists, odometers)]
        if any(values.size and values.shape[-1:] != (3,) for values in rows):
            raise ValueError("the wheels' twists and odometers must be shaped (3,) or (N, 3)")
        with self._lock:
            self._engine.add_wheels(stamps, rows[0].reshape(-1, 3), rows[1].reshape(-1, 3))

    def wheel_scale(self) -> float | None:
        """The true way over the wheels' own, once the LiDAR has shown it."""
        with self._lock:
            return self._engine.wheel_scale()

    def add_lidar(self, lidar: OtherLidar) -> int:
        """Add a LiDAR beside the first, and return its number, which counts from 0."""
        with self._lock:
            number = self._engine.add_lidar(lidar.name, as_pose(lidar.T_lidar_other))
            self._other_decoders[number] = ScanDecoder(self._options)
            return number

    def add_other_scan(
        self, lidar: int, scan: Scan | ArrayLike, times: ArrayLike | None = None, *, stamp_ns: int | None = None
    ) -> None:
        """Add a scan of that LiDAR. Its points join the scans of the first that are added later."""
        if lidar not in self._other_decoders:
            raise ValueError(f"no other LiDAR has the number {lidar}: use one from add_lidar")
        scan = scan_of(self._other_decoders[lidar], scan, times, stamp_ns)
        with self._lock:
            self._engine.add_other_scan(lidar, fields_of(scan))

    def missing_scan_ns(self) -> int | None:
        """The stamp of a scan that the first LiDAR has left out. An empty scan with it gets a pose from the others."""
        with self._lock:
            return self._engine.missing_scan_ns()

    def other_lidars(self) -> list[OtherLidar]:
        """With their extrinsics as estimated so far."""
        with self._lock:
            return [OtherLidar(*fields) for fields in self._engine.other_lidars()]

    def add_scan(
        self, scan: Scan | ArrayLike, times: ArrayLike | None = None, *, stamp_ns: int | None = None
    ) -> Estimate:
        """Process a `Scan`, or points and times as `ScanDecoder.decode` takes them. float32 arrays are not copied."""
        scan = scan_of(self._decoder, scan, times, stamp_ns)
        with self._lock:
            fields = fields_of(scan)
            estimate, warnings = self._engine.add_scan(fields), self._engine.take_warnings()
            self._last, self._scans = (fields, estimate), self._scans + 1
            warnings += self._scan_stamps.warnings(fields[:1])
        warn(warnings)
        return estimate

    def frame(self) -> Frame | None:
        """The last scan with its estimate and its motion, which later scans do not change."""
        with self._lock:
            return None if self._last is None else Frame(self._engine.frame())

    def revised_start(self) -> list[Estimate]:
        """The best estimates so far for the scans that were returned as provisional, in order."""
        with self._lock:
            return self._engine.revised_start()

    def pose_at(self, stamp_ns: int) -> NDArray[np.float64] | None:
        """T_odom_lidar at a recent time or, by the IMU and the last velocity, ahead of the last scan. Else None."""
        with self._lock:
            return self._engine.pose_at(whole_ns(stamp_ns))

    def state_at(self, imu_stamp_ns: int) -> InertialState | None:
        """The same at the stamp of an IMU sample, with the velocity and the biases."""
        with self._lock:
            fields = self._engine.state_at(whole_ns(imu_stamp_ns))
        return None if fields is None else InertialState(*fields)

    def imu_calibration(self) -> ImuCalibration | None:
        """As estimated so far. None until the IMU has been fused."""
        with self._lock:
            fields = self._engine.imu_calibration()
        return None if fields is None else ImuCalibration(*fields)

    def motion_covariance(self, from_ns: int, to_ns: int) -> NDArray[np.float64] | None:
        """The 6x6 covariance of the motion between two stamps of the last 3 s, in the LiDAR's frame at the first."""
        with self._lock:
            return self._engine.motion_covariance(whole_ns(from_ns), whole_ns(to_ns))

    def R_level_odom(self) -> NDArray[np.float64] | None:
        """The rotation from `odom` to a frame whose z points up, once the IMU has shown gravity."""
        with self._lock:
            return self._engine.R_level_odom()

    def R_level_base(self, T_base_lidar: ArrayLike) -> NDArray[np.float64] | None:
        """The same for estimates `in_base_frame`, with the first heading at zero, as `--level` gives them."""
        R_level_odom = self.R_level_odom()
        return None if R_level_odom is None else _core.level_rotation(R_level_odom, as_pose(T_base_lidar))

    def deskewed_points(self) -> NDArray[np.float32]:
        """The last scan's points in the LiDAR's frame at its estimate's stamp. Its arrays must be unchanged since."""
        with self._lock:
            if self._last is None:
                return np.empty((0, 3), np.float32)
            frame = self._engine.frame()
            return frame.deskew(frame.joined_scan() or self._last[0])

    def local_map(self) -> NDArray[Any]:
        """The surfels around the sensor, in `odom`, as an array of `SURFEL`."""
        with self._lock:
            return self._engine.local_map().view(SURFEL)

    def take_events(self) -> list[Event]:
        """The events that have ended since the last call."""
        with self._lock:
            return [Event(*fields) for fields in self._engine.take_events()]

    def ongoing_events(self) -> list[Event]:
        """The events that the last scan is part of, and which may go on."""
        with self._lock:
            return [Event(*fields) for fields in self._engine.ongoing_events()]
