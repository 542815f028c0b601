"""The node's parameters: its own, and one for each option of the odometry."""

from dataclasses import dataclass
from typing import Any

import tharsis
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.validate_topic_name import validate_topic_name

GRID_OPTIONS = ("mapping.grid_cell", "mapping.grid_min_height", "mapping.grid_max_height")
# The options of whole runs that have a meaning here too, and what to do instead of some that have none.
FOLLOWED = ("input.base_frame", "mapping.localize", "mapping.loops", "output.level", "output.imu_rate", *GRID_OPTIONS)
INSTEAD = {
    "input.topic": "remap the topic `points`, and name those of more LiDARs in `other_points`",
    "input.wheels": "name their topic in `wheels`",
    "input.wheel_topic": "name it in `wheels`",
    "input.imu_topic": "remap the topic `imu`",
    "input.calibration": "publish the extrinsics on /tf_static or /tf",
    "mapping.initial_pose": "publish it on the topic `initialpose`",
}


@dataclass
class Settings:
    options: tharsis.Options
    odom_frame: str
    base_frame: str
    publish_tf: bool
    queue: int
    imu_wait_s: float
    threads: int
    saved_map: tharsis.Map | None
    map_frame: str
    level: bool
    imu_rate: bool
    continuous_odom: bool
    map_file: str
    loops: bool
    grid: tuple[float, ...] | None
    """The values of GRID_OPTIONS, if a grid is wanted."""
    other_points: list[str]
    lidar_wait_s: float
    wheels: str

    @property
    def maps(self) -> bool:
        return bool(self.map_file) or self.loops or self.grid is not None


def run_options(node: Node, loaded: tharsis.Options) -> tharsis.Options:
    """The options of whole runs. Raises ValueError if the file or a parameter sets one that is not in FOLLOWED."""
    values = {}
    for option in tharsis.describe_options():
        if option.concerns_whole_runs:
            key, default = option.key, option.value
            # ROS shows a parameter's value only once it is declared.
            values[key] = node.declare_parameter(key, loaded[key]).value
            node.undeclare_parameter(key)
            if key not in FOLLOWED and values[key] != default:
                raise ValueError(f"the node cannot follow {key}: {INSTEAD.get(key, 'leave it out')}")
    return values


def declare(node: Node) -> Settings:
    """Raises ValueError or tharsis.InputError, in one line, for a bad value."""

    def parameter(name: str, default: Any, meaning: str, any_type: bool = False) -> Any:
        descriptor = ParameterDescriptor(description=meaning, read_only=True, dynamic_typing=any_type)
        return node.declare_parameter(name, default, descriptor).value

    preset = parameter("preset", "default", "The options start from this preset: default or paper")
    file = parameter("config", "", "Then from this YAML file, as `tharsis config` prints it")
    loaded = tharsis.load_options(file or None, preset=preset)
    run = run_options(node, loaded)
    live = {key: value for key, value in loaded.items() if key not in run}
    # The odometry's own table checks them, which also lets a whole number stand for a real one.
    options = {
        option.key: parameter(option.key, option.value, f"{option.meaning}: {option.allowed} {option.unit}", True)
        for option in tharsis.describe_options(live)
        if not option.concerns_whole_runs
    }
    if options["imu.mode"] is False:  # YAML reads a bare `off` as false.
        options["imu.mode"] = "off"
    tharsis.describe_options(options)

    map_path = parameter("localize", "", "A .tmap file to localise in") or str(run["mapping.localize"])
    tharsis.describe_options({key: run[key] for key in GRID_OPTIONS})
    has_grid = parameter("grid", False, "Publish an occupancy grid, and save it beside map_file")
    settings = Settings(
        options,
        parameter("odom_frame", "odom", "The frame of the poses"),
        parameter("base_frame", "", "Give poses for this frame instead of the LiDAR's") or str(run["input.base_frame"]),
        parameter("publish_tf", True, "Publish the pose on /tf too"),
        parameter("queue", 5, "Scans that may wait; past that, the oldest is dropped"),
        float(parameter("imu_wait", 0.2, "Seconds that a scan waits for the IMU samples that cover it", True)),
        parameter("threads", 1, "Caps the odometry's threads; 0 takes up to four"),
        tharsis.Map.load(map_path) if map_path else None,
        parameter("map_frame", "map", "The frame of that map, or of the one that is being made"),
        parameter("level", False, "The z of odom_frame points up, by the IMU") or bool(run["output.level"]),
        parameter("imu_rate", False, "Publish the state at each IMU sample too") or bool(run["output.imu_rate"]),
        parameter("continuous_odom", False, "odom_frame never jumps: corrections go into its link to map_frame"),
        parameter("map_file", "", "Make a map, which the service ~/save_map writes to this .tmap file"),
        parameter("loops", False, "Close loops, and correct the link to map_frame") or bool(run["mapping.loops"]),
        tuple(float(run[key]) for key in GRID_OPTIONS) if has_grid else None,
        parameter("other_points", "", "The topics of more LiDARs, with commas between").replace(",", " ").split(),
        float(parameter("lidar_wait", 0.15, "Seconds that a scan waits for those of the other LiDARs", True)),
        parameter("wheels", "", "The topic of the wheels' Odometry or TwistStamped"),
    )
    if settings.maps and settings.saved_map:
        raise ValueError("localize makes no map: leave out map_file, loops and grid")
    if settings.map_file and not settings.map_file.endswith(".tmap"):
        raise ValueError(f"the map cannot be written to '{settings.map_file}': name map_file *.tmap")
    if settings.queue < 1 or not 0 <= settings.imu_wait_s <= 60:
        raise ValueError("queue must be at least 1, and imu_wait from 0 to 60 s")
    if not 0 <= settings.lidar_wait_s <= 60 or len({*settings.other_points}) < len(settings.other_points):
        raise ValueError("lidar_wait must be from 0 to 60 s, and other_points must name each topic once")
    for topic in filter(None, [*settings.other_points, settings.wheels]):
        try:
            validate_topic_name(topic)
        except InvalidTopicNameException:
            raise ValueError(f"'{topic}' is no name of a topic: check other_points and wheels") from None
    if settings.wheels and options["spline.knot_interval"] == 0:
        raise ValueError("wheels needs a spline.knot_interval above 0: leave out wheels, or the preset paper")
    if (settings.level or settings.imu_rate) and options["imu.mode"] == "off":
        raise ValueError("level and imu_rate need the IMU: leave them out, or change imu.mode")
    return settings
