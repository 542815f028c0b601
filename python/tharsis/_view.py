"""`--view`: the scan, the surfels, the trajectory and the health in Rerun."""

import os
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ._core import Estimate, InputError, OutputError
from ._extras import need
from ._odometry import SURFEL

MOST_POINTS = 20_000
SCANS_PER_PIECE = 100  # The path is logged in pieces, or its cost would grow with the square of its length.
LEVEL_COLOURS = np.array([[253, 231, 37], [122, 209, 81], [34, 168, 132], [42, 120, 142], [65, 68, 135]], np.uint8)


class View:
    """Opens Rerun's viewer, or saves to `file`, which appears when the run has ended."""

    def __init__(self, file: Path | None) -> None:
        self._rr = need("rerun", "view", "--view")
        self._stream = self._rr.RecordingStream("tharsis")
        self._file = file
        self._unfinished = file and file.with_name(f".{file.name}.unfinished-{os.getpid()}")
        layouts = need("rerun.blueprint", "view", "--view")
        plots = [layouts.TimeSeriesView(origin=f"health/{name}") for name in ("speed", "uncertainty", "matches")]
        side = layouts.Vertical(*plots, layouts.TextLogView(origin="status"))
        layout = layouts.Horizontal(layouts.Spatial3DView(origin="odom"), side, column_shares=[3, 1])
        if self._unfinished:
            try:
                self._stream.save(self._unfinished, default_blueprint=layout)
            except RuntimeError as error:
                raise OutputError(f"{file}: cannot write ({error}): choose another place") from error
        elif sys.platform == "linux" and not ({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()):
            raise InputError("--view found no display: save to a file with --view FILE.rrd")
        else:
            self._stream.spawn(default_blueprint=layout)
        self._stream.log("odom", self._rr.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        self._path: list[NDArray[np.float64]] = []
        self._scans, self._first_ns, self._status = 0, 0, ""

    def show_scan(self, estimate: Estimate, points: NDArray[np.float32]) -> None:
        rr, log, pose = self._rr, self._stream.log, estimate.pose
        self._first_ns = self._first_ns if self._scans else estimate.stamp_ns
        self._stream.set_time("time", duration=1e-9 * (estimate.stamp_ns - self._first_ns))
        log("odom/lidar", rr.Transform3D(translation=pose[:3, 3], mat3x3=pose[:3, :3]))
        # A random choice, since a stride would pick whole beams.
        shown = points[np.random.default_rng(0).permutation(len(points))[:MOST_POINTS]]
        log("odom/lidar/scan", rr.Points3D(shown[np.isfinite(shown).all(1)], colors=[235, 235, 235]))

        self._path = [*(self._path if self._scans % SCANS_PER_PIECE else self._path[-1:]), pose[:3, 3]]
        log(f"odom/path/{self._scans // SCANS_PER_PIECE}", rr.LineStrips3D([self._path], colors=[255, 110, 60]))
        self._scans += 1

        log("health/speed/m_per_s", rr.Scalars(np.linalg.norm(estimate.twist[:3])))
        log("health/uncertainty/m", rr.Scalars(np.sqrt(np.trace(estimate.covariance[:3, :3]))))
        log("health/matches/surfels", rr.Scalars(estimate.matches))
        if estimate.status != self._status:
            self._status = estimate.status
            log("status", rr.TextLog(estimate.status, level="INFO" if estimate.status == "ok" else "WARN"))

    def show_map(self, data: NDArray[np.uint8]) -> None:
        surfels = data.view(SURFEL)
        colours = LEVEL_COLOURS[np.minimum(surfels["level"], len(LEVEL_COLOURS) - 1)]
        self._stream.log("odom/surfels", self._rr.Points3D(surfels["position"], colors=colours, radii=0.04))

    def close(self) -> None:
        try:
            self._stream.flush()
            self._stream.disconnect()
            if self._file and self._unfinished:
                self._unfinished.replace(self._file)
        except (OSError, RuntimeError) as error:
            raise OutputError(f"{self._file or 'the viewer'}: cannot write ({error})") from error

    def __del__(self) -> None:
        if unfinished := getattr(self, "_unfinished", None):
            unfinished.unlink(missing_ok=True)
