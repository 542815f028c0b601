"""ros2 launch tharsis_ros odometry_launch.py points:=/ouster/points imu:=/ouster/imu rviz:=true"""

from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = {
    "points": ("/points", "The topic of PointCloud2 or Livox's CustomMsg"),
    "imu": ("/imu", "The Imu topic; it is used if anything publishes it"),
    "params_file": ("", "A ROS parameter file, for any parameter of the node; the arguments here win over it"),
    "rviz": ("false", "Start RViz too"),
}
# Only those that are given are passed on, or their defaults would hide the values of `params_file`.
PARAMETERS: dict[str, tuple[type, str]] = {
    "base_frame": (str, "Give poses for this frame, such as base_link, instead of the LiDAR's"),
    "other_points": (str, "The topics of more LiDARs, with commas between"),
    "wheels": (str, "The topic of the wheels' Odometry or TwistStamped"),
    "odom_frame": (str, "The frame of the poses"),
    "map_frame": (str, "The frame of the map"),
    "publish_tf": (bool, "Set it to false when a filter publishes the odometry's frame"),
    "level": (bool, "The z of the odometry's frame points up, by the IMU"),
    "imu_rate": (bool, "Publish the state at each IMU sample too"),
    "continuous_odom": (bool, "The odometry's frame never jumps: corrections go into its link to the map's"),
    "loops": (bool, "Close loops"),
    "grid": (bool, "Publish an occupancy grid"),
    "map_file": (str, "Make a map, which the service ~/save_map writes to this .tmap file"),
    "config": (str, "A YAML file of options, as `tharsis config` prints it"),
    "localize": (str, "A .tmap file to localise in"),
    "use_sim_time": (bool, "For playing a bag with --clock"),
}


def parameters_in(file: str) -> dict[str, Any]:
    """Those that a parameter file gives the node outside any namespace."""
    sections = yaml.safe_load(Path(file).read_text()) or {}
    own = [sections[name] for name in sections if name.lstrip("/") in ("**", "*", "tharsis")]
    return {name: value for section in own for name, value in section.get("ros__parameters", {}).items()}


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    arguments = [
        {name: ParameterValue(LaunchConfiguration(name), value_type=kind)}
        for name, (kind, _) in PARAMETERS.items()
        if given[name]
    ]
    files = [given["params_file"]] if given["params_file"] else []
    odometry = Node(
        package="tharsis_ros",
        executable="odometry",
        name="tharsis",
        namespace="",  # Without one, the arguments go to `/**`, which a file's section for `tharsis` can override.
        output="screen",
        remappings=[(topic, given[topic]) for topic in ("points", "imu")],
        parameters=[*files, *arguments],
    )
    # RViz sends its 2D Pose Estimate in the fixed frame, and the node takes one only in the map's.
    chosen = (parameters_in(files[0]) if files else {}) | {name: given[name] for name in PARAMETERS if given[name]}
    fixed_frame = chosen.get("map_frame", "map") if chosen.get("localize") else chosen.get("odom_frame", "odom")
    layout = Path(get_package_share_directory("tharsis_ros")) / "rviz" / "tharsis.rviz"
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(layout), "-f", fixed_frame],
        parameters=[{"use_sim_time": str(chosen.get("use_sim_time")).lower() == "true"}],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [odometry, rviz]


def generate_launch_description() -> LaunchDescription:
    arguments = ARGUMENTS | {name: ("", meaning) for name, (_, meaning) in PARAMETERS.items()}
    declared = [
        DeclareLaunchArgument(name, default_value=text, description=meaning)
        for name, (text, meaning) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
