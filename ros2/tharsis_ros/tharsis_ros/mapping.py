"""The node's part that makes a map: it closes loops, publishes the grid and saves both, on a thread of its own."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tharsis
from nav_msgs.msg import OccupancyGrid
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.task import Future
from std_srvs.srv import Trigger

from . import messages
from .messages import Pose
from .parameters import Settings

PERIOD_S = 1.0
PERIOD_OVER_WORK = 4
"""Work on the whole map grows with the run. With a quarter of the thread's time at most, the scans always catch up."""


@dataclass
class Session:
    """What one odometry has mapped. The mapper works in `saved`, the LiDAR's frame at the first scan."""

    mapper: tharsis.Mapper
    newest: tharsis.Estimate | None = None
    T_map_saved: Pose = field(default_factory=lambda: np.eye(4))
    T_saved_odometry: Pose = field(default_factory=lambda: np.eye(4))
    optimized_ns: int | None = None
    shown_ns: int | None = None

    def add(self, frame: tharsis.Frame, scan: tharsis.Scan | None, T_map_saved: Pose) -> None:
        self.mapper.set_base_frame(T_map_saved)
        self.mapper.add_frame(frame, scan)
        self.T_map_saved = T_map_saved
        if not frame.estimate.skipped:
            self.newest = frame.estimate

    def close_loops(self) -> None:
        if (newest := self.newest) is None or newest.provisional or newest.stamp_ns == self.optimized_ns:
            return
        track, self.optimized_ns = self.mapper.optimize().trajectory, newest.stamp_ns
        if len(track.poses) and track.stamps_ns[-1] == newest.stamp_ns:
            self.T_saved_odometry = track.poses[-1] @ np.linalg.inv(newest.pose)


class Mapping:
    def __init__(self, node: Node, settings: Settings) -> None:
        self.logger, self.settings = node.get_logger(), settings
        self.session: Session | None = None
        self.thread = ThreadPoolExecutor(1)
        self.error: Exception | None = None
        self.due = 0.0
        # In a group of its own, so that the subscriptions go on while it waits.
        node.create_service(Trigger, "~/save_map", self.on_save, callback_group=MutuallyExclusiveCallbackGroup())
        if settings.grid:
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self.grid_publisher = node.create_publisher(OccupancyGrid, "~/grid", latched)
        if settings.maps:
            node.create_timer(
                PERIOD_S, lambda: self.submit(self.refresh), clock=Clock(clock_type=ClockType.STEADY_TIME)
            )

    def start(self, odometry: tharsis.Odometry) -> None:
        self.odometry, grid = odometry, self.settings.grid
        if self.settings.maps:
            cells: dict[str, Any] = {"grid_cell_m": grid[0], "grid_heights_m": grid[1:]} if grid else {}
            self.session = Session(tharsis.Mapper(odometry, loops=self.settings.loops, **cells))

    def submit(self, task: Callable[..., None], *arguments: Any) -> None:
        """Raises what an earlier task has, since a node whose mapping has died must not look alive."""

        def guarded() -> None:
            try:
                task(*arguments)
            except Exception as error:
                self.error = error

        if self.error:
            raise self.error
        self.thread.submit(guarded)

    def add(self, scan: tharsis.Scan, T_base_lidar: Pose, T_map_start: Pose | None) -> None:
        """The odometry's last scan. `start` is the base frame at the first, unplaced until gravity is known."""
        if self.session:
            T_map_saved = T_base_lidar if T_map_start is None else T_map_start @ T_base_lidar
            self.submit(self.session.add, self.odometry.frame(), scan if self.settings.grid else None, T_map_saved)

    def correction(self, T_base_lidar: Pose) -> Pose | None:
        """What loop closure has corrected in `start`, if a map is being made."""
        if self.session is None:
            return None
        moved: Pose = T_base_lidar @ self.session.T_saved_odometry @ np.linalg.inv(T_base_lidar)
        return moved

    def refresh(self) -> None:
        if (session := self.session) is None or (started := time.monotonic()) < self.due:
            return
        if self.settings.loops:
            session.close_loops()
        if self.settings.grid and self.grid_publisher.get_subscription_count():
            self.publish_grid(session)
        self.due = started + PERIOD_OVER_WORK * (time.monotonic() - started)

    def publish_grid(self, session: Session) -> None:
        if (newest := session.newest) is None or newest.provisional or newest.stamp_ns == session.shown_ns:
            return
        session.shown_ns = newest.stamp_ns
        try:
            grid = session.mapper.grid()
        except tharsis.InputError as error:
            self.logger.warning(f"there is no grid: {error}", throttle_duration_sec=10.0)
            return
        T_map_grid = session.T_map_saved @ np.linalg.inv(grid.T_grid_map)
        self.grid_publisher.publish(messages.occupancy(newest.stamp_ns, self.settings.map_frame, grid, T_map_grid))

    async def on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """After the scans that have come so far."""
        answer = Future()
        self.submit(lambda: answer.set_result(self.save()))
        response.success, response.message = await answer
        return response

    def save(self) -> tuple[bool, str]:
        if self.session is None or not self.settings.map_file:
            return False, "no map is kept for saving: start the node with map_file:=FILE.tmap"
        path = Path(self.settings.map_file).absolute()
        try:
            self.session.mapper.map().save(path)
            if self.settings.grid:
                self.session.mapper.grid().save(path.with_suffix(".grid.yaml"))
        except (tharsis.InputError, tharsis.OutputError) as error:
            return False, str(error)
        return True, str(path)
