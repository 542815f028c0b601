"""The node's part that makes a map, closes its loops and saves it."""

import time
from pathlib import Path

import numpy as np
import tharsis
from rclpy.node import Node
from std_srvs.srv import Trigger

from .messages import Pose
from .parameters import Settings

SHORTEST_PAUSE_S = 1.0
PAUSE_OVER_WORK = 10
"""Work on the whole map holds up the odometry and grows with the run, so it gets a tenth of the time at most."""


class Mapping:
    """The mapper works in `saved`, the LiDAR's frame at the first scan. `start` is the base frame there."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self.settings = settings
        node.create_service(Trigger, "~/save_map", self.on_save)

    def start(self, odometry: tharsis.Odometry) -> None:
        self.mapper = tharsis.Mapper(odometry, loops=self.settings.loops) if self.settings.maps else None
        self.T_saved_odometry, self.due = np.eye(4), 0.0

    def update(self, T_base_lidar: Pose) -> Pose | None:
        """After each scan. Gives what loop closure has corrected in `start`, if a map is being made."""
        if self.mapper is None:
            return None
        self.mapper.update()
        correction: Pose = T_base_lidar @ self.T_saved_odometry @ np.linalg.inv(T_base_lidar)
        return correction

    def refresh(self, estimate: tharsis.Estimate, T_base_lidar: Pose, T_map_start: Pose | None) -> None:
        """Once that scan's pose is out. `T_map_start` is None while levelling waits for gravity."""
        if self.mapper is None:
            return
        self.mapper.set_base_frame(T_base_lidar if T_map_start is None else T_map_start @ T_base_lidar)
        if (started := time.monotonic()) < self.due or estimate.provisional:
            return
        if self.settings.loops:
            track = self.mapper.optimize().trajectory
            if len(track.poses) and track.stamps_ns[-1] == estimate.stamp_ns:
                self.T_saved_odometry = track.poses[-1] @ np.linalg.inv(estimate.pose)
        self.due = started + max(SHORTEST_PAUSE_S, PAUSE_OVER_WORK * (time.monotonic() - started))

    def on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self.mapper is None or not self.settings.map_file:
            response.message = "no map is kept for saving: start the node with map_file:=FILE.tmap"
            return response
        path = Path(self.settings.map_file).absolute()
        try:
            self.mapper.map().save(path)
        except (tharsis.InputError, tharsis.OutputError) as error:
            response.message = str(error)
        else:
            response.success, response.message = True, str(path)
        return response
