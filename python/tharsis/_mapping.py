"""Loop closure, maps and localisation, scan by scan. `map` is the LiDAR's frame at the mapping run's first scan."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._core import Estimate
from ._las_cloud import cloud_file
from ._measurements import GnssFix
from ._odometry import SURFEL, Odometry, as_pose
from ._options import PathLike
from ._outputs import Frame
from ._recordings import Trajectory
from ._scans import Scan, ScanFields, fields_of, whole_ns
from ._warnings import warn


@dataclass(frozen=True, eq=False)
class Georeference:
    """Where a map lies on WGS 84. `enu` points east, north and up from this origin."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    T_enu_map: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Loop:
    """A place that was seen twice: the LiDAR's pose at the later stamp, relative to the earlier."""

    from_ns: int
    to_ns: int
    T_from_to: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class OptimizedTrack:
    """T_map_lidar for every scan that was not skipped. There is a georeference if GNSS fixes were used."""

    trajectory: Trajectory
    loops: list[Loop]
    georeference: Georeference | None
    fixes_used: int
    fixes_rejected: int
    thickness_m: tuple[float, float] | None = None
    """The standard deviation of the points off their planes, before and after refinement."""
    map_links: int = 0
    """The poses that tie the track to a map that is extended."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """The dense cloud in `map`."""

    points: NDArray[np.float32]
    """N x 3."""
    intensities: NDArray[np.float32]
    """One for each point, or empty if no scan had any."""

    def save(self, path: PathLike, georeference: Georeference | None = None) -> None:
        """Write PLY, PCD, LAS or LAZ whole or not at all. Raises OutputError.

        With a georeference, LAS and LAZ are in UTM with their CRS, and the others in east-north-up.
        """
        earth = None
        if georeference is not None:
            origin = georeference.latitude_deg, georeference.longitude_deg, georeference.height_m
            earth = *origin, as_pose(georeference.T_enu_map)
        points, intensities = (np.ascontiguousarray(values, np.float32) for values in (self.points, self.intensities))
        with cloud_file(path) as written:
            _core.save_cloud(points, intensities, earth, written)


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    """As a `nav_msgs/OccupancyGrid`, in a frame `grid` whose z points up."""

    cells: NDArray[np.int8]
    """By y, then x: 0 is free, 100 occupied and -1 unknown."""
    cell_m: float
    origin_m: tuple[float, float]
    """The outer corner of `cells[0, 0]`."""
    T_grid_map: NDArray[np.float64]
    """East-north-up if GNSS fixes were used. Otherwise it levels the base frame about the first pose."""

    def save(self, path: PathLike) -> None:
        """Write a `.yaml` file for Nav2's map server, and a `.pgm` image beside it. Raises OutputError."""
        _core.save_grid(np.ascontiguousarray(self.cells, np.int8), self.cell_m, *self.origin_m, path)


class Map:
    """A map to localise in, from `Mapper.map` or `Map.load`. It is never empty and never changes."""

    def __init__(self, data: _core.Map) -> None:
        self._data = data

    @classmethod
    def load(cls, path: PathLike) -> "Map":
        """Read a `.tmap`, `.pcd` or `.ply` file. Raises InputError if it is missing, cut, damaged, empty or too new."""
        return cls(_core.Map.load(path))

    @classmethod
    def from_points(cls, points: ArrayLike) -> "Map":
        """From N x 3 points in metres, with z roughly up. Raises InputError if they show nothing to localise by."""
        array = np.ascontiguousarray(points, np.float64)
        if array.ndim != 2 or array.shape[1] != 3:
            raise ValueError(f"points must be shaped (N, 3), not {array.shape}")
        return cls(_core.Map.from_points(array))

    def save(self, path: PathLike) -> None:
        """Write a `.tmap` file whole or not at all. Raises OutputError."""
        self._data.save(path)

    @property
    def georeference(self) -> Georeference | None:
        """Known if the mapping run had GNSS fixes."""
        fields = self._data.georeference()
        return None if fields is None else Georeference(*fields)

    @property
    def T_base_lidar(self) -> NDArray[np.float64]:
        """From `map` to the frame of the mapping run's `trajectory.tum`: its extrinsics, and its levelling."""
        return self._data.T_base_lidar()

    def surfels(self) -> NDArray[Any]:
        """An array of `SURFEL` in `map`, for display."""
        return self._data.surfels().view(SURFEL)


class _Follower:
    """Takes each scan of one odometry once. Calls on it take turns, and do not hold the odometry up."""

    def __init__(self, odometry: Odometry) -> None:
        self._odometry, self._lock, self._seen = odometry, threading.Lock(), odometry._scans

    def _take_newest(self) -> tuple[_core.Frame, ScanFields, list[str]]:
        """With the warning that is due, if any."""
        odometry = self._odometry
        with odometry._lock:
            if odometry._last is None or odometry._scans == self._seen:
                raise RuntimeError("there is no new scan: call update() once after each add_scan() of the odometry")
            is_behind, self._seen = odometry._scans > self._seen + 1, odometry._scans
            missed = "scans were left out: call update() once after each add_scan() of the odometry"
            return odometry._engine.frame(), odometry._last[0], [missed] if is_behind else []


class Mapper(_Follower):
    """Builds a better trajectory and maps from an odometry, which it never changes.

    With `cloud_voxel_m`, it also gathers a dense point cloud, downsampled to this size. Points on things that
    moved are left out of it, unless `cloud_keeps_moving` is set. With `grid_cell_m`, it gathers an occupancy grid of
    what lies between `grid_heights_m` above the floor. `refine` adjusts all poses and surfaces together.
    """

    def __init__(
        self,
        odometry: Odometry,
        *,
        loops: bool = False,
        cloud_voxel_m: float | None = None,
        cloud_keeps_moving: bool = False,
        refine: bool = False,
        grid_cell_m: float | None = None,
        grid_heights_m: tuple[float, float] = (0.15, 1.8),
    ) -> None:
        super().__init__(odometry)
        grid = None if grid_cell_m is None else (grid_cell_m, *grid_heights_m)
        self._mapper = _core.Mapper(odometry._config, loops, refine, cloud_voxel_m, cloud_keeps_moving, grid)
        self._has_cloud, self._has_grid = cloud_voxel_m is not None, grid is not None

    def extend(self, saved_map: Map, T_map_lidar: ArrayLike | None = None) -> None:
        """Before the first scan: map on from a saved map, in its frame. The pose is a guess as for `Localizer`."""
        with self._lock:
            self._mapper.extend(saved_map._data, None if T_map_lidar is None else as_pose(T_map_lidar))

    @property
    def localized(self) -> Estimate | None:
        """The last scan's estimate in the map that is extended, as a `Localizer` gives it. None without such a map."""
        with self._lock:
            return self._mapper.localized()

    def update(self) -> None:
        """Take the odometry's newest scan. Call it after each `add_scan`, before that scan's arrays change."""
        with self._lock:
            frame, scan, warnings = self._take_newest()
            self._mapper.add_frame(frame, scan)
        warn(warnings)

    def add_frame(self, frame: Frame, scan: Scan | None = None) -> None:
        """Instead of `update`: take every frame in order, at any time and on any thread. The cloud needs its scan."""
        with self._lock:
            self._mapper.add_frame(frame._data, None if scan is None else fields_of(scan))

    def set_base_frame(self, T_base_lidar: ArrayLike) -> None:
        """Record the LiDAR's extrinsics as `Map.T_base_lidar`, at first the identity. It moves no pose or point."""
        with self._lock:
            self._mapper.set_base_frame(as_pose(T_base_lidar))

    def set_gnss_antenna(self, p_lidar_gnss: ArrayLike) -> None:
        """Set the antenna's position in the LiDAR's frame, in metres. It starts at zero."""
        with self._lock:
            self._mapper.set_gnss_antenna(np.asarray(p_lidar_gnss, np.float64).reshape(3))

    def add_gnss(self, fix: GnssFix) -> None:
        """Add a fix, early or late: it is matched to the scans by its stamp."""
        covariance = np.asarray(fix.covariance_m2, np.float64).reshape(3, 3)
        with self._lock:
            self._mapper.add_gnss(whole_ns(fix.stamp_ns), fix.latitude_deg, fix.longitude_deg, fix.height_m, covariance)

    def optimize(self) -> OptimizedTrack:
        """Solve the pose graph. More scans may follow."""
        with self._lock:
            track, loops, georeference, used, rejected, thickness_m, links, warnings = self._mapper.optimize()
        warn(warnings)
        origin = None if georeference is None else Georeference(*georeference)
        return OptimizedTrack(
            Trajectory(*track), [Loop(*loop) for loop in loops], origin, used, rejected, thickness_m, links
        )

    def map(self) -> Map:
        """The map so far, at the optimised poses. Raises InputError if no surface was seen, or no overlap to extend."""
        with self._lock:
            return Map(self._mapper.map())

    def cloud(self) -> Cloud:
        """The dense cloud so far, at the optimised poses. Needs `cloud_voxel_m`."""
        if not self._has_cloud:
            raise RuntimeError("this Mapper gathers no cloud: create it with cloud_voxel_m, such as 0.1")
        with self._lock:
            return Cloud(*self._mapper.cloud())

    def grid(self) -> OccupancyGrid:
        """The occupancy grid so far, at the optimised poses. Needs `grid_cell_m`, and raises InputError as `map` does.

        It casts all rays anew, so a robot should ask now and then, on a thread that may wait.
        """
        if not self._has_grid:
            raise RuntimeError("this Mapper gathers no grid: create it with grid_cell_m, such as 0.05")
        with self._lock:
            return OccupancyGrid(*self._mapper.grid())


class Localizer(_Follower):
    """Finds an odometry's place in a map, and keeps it there."""

    def __init__(self, odometry: Odometry, saved_map: Map) -> None:
        super().__init__(odometry)
        self._localizer = _core.Localizer(saved_map._data, odometry._config)

    def update(self) -> Estimate:
        """The odometry's newest estimate in `map`; until the place is found, in `odom` with the status 'searching'.

        That status returns after a loss of track, a gap in the scans or a new initial pose. The pose is then a guess
        in `map`.
        """
        with self._lock:
            frame, _, warnings = self._take_newest()
            estimate = self._localizer.add_frame(frame)
        warn(warnings)
        return estimate

    def add_frame(self, frame: Frame) -> Estimate:
        """Instead of `update`: take every frame in order, at any time and on any thread."""
        with self._lock:
            return self._localizer.add_frame(frame._data)

    def set_initial_pose(self, T_map_lidar: ArrayLike) -> None:
        """Search anew from a guess at the next scan's pose, good to about 5 m and 30 degrees."""
        with self._lock:
            self._localizer.set_initial_pose(as_pose(T_map_lidar))

    @property
    def T_map_odom(self) -> NDArray[np.float64] | None:
        """None until the place is first found. A later search keeps the last value until it succeeds."""
        with self._lock:
            return self._localizer.T_map_odom()

    @property
    def locked(self) -> bool:
        """Whether the map holds the pose now. Outside the map and in a search, the odometry alone carries it."""
        with self._lock:
            return self._localizer.locked()
