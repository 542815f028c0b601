"""LiDAR odometry for drones, cars and hand-held scanners.

`run` tracks a whole recording. `Odometry` takes scans one by one, from a `Recording` or from your own arrays.
"""

from ._core import IMU_LOOKAHEAD_NS, Estimate, InputError, OutputError, __version__
from ._mapping import Cloud, Georeference, Localizer, Loop, Map, Mapper, OccupancyGrid, OptimizedTrack
from ._measurements import GnssFix, ImuSamples, Measurements, OtherLidar, WheelSamples
from ._odometry import SURFEL, Odometry
from ._options import Option, Options, describe_options, load_options
from ._outputs import Event, Frame, ImuCalibration, InertialState
from ._recordings import Recording, Trajectory, evaluate, read_trajectory
from ._runs import Result, run
from ._scans import Scan, ScanDecoder
from ._warnings import TharsisWarning

__all__ = [
    "IMU_LOOKAHEAD_NS",
    "SURFEL",
    "Cloud",
    "Estimate",
    "Event",
    "Frame",
    "Georeference",
    "GnssFix",
    "ImuCalibration",
    "ImuSamples",
    "InertialState",
    "InputError",
    "Localizer",
    "Loop",
    "Map",
    "Mapper",
    "Measurements",
    "OccupancyGrid",
    "Odometry",
    "OptimizedTrack",
    "Option",
    "Options",
    "OtherLidar",
    "OutputError",
    "Recording",
    "Result",
    "Scan",
    "ScanDecoder",
    "TharsisWarning",
    "Trajectory",
    "WheelSamples",
    "__version__",
    "describe_options",
    "evaluate",
    "load_options",
    "read_trajectory",
    "run",
]
