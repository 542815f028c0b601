"""ros2 launch tharsis_ros odometry_launch.py points:=/ouster/points imu:=/ouster/imu rviz:=true"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = {
    "points": ("/points", "The PointCloud2 topic"),
    "imu": ("/imu", "The Imu topic; it is used if anything publishes it"),
    "params_file": ("", "A ROS parameter file, for any parameter of the node; the arguments here win over it"),
    "rviz": ("false", "Start RViz too"),
}
# Only those that are given are passed on, or their defaults would hide the values of `params_file`.
PARAMETERS: dict[str, tuple[type, str]] = {
    "base_frame": (str, "Give poses for this frame, such as base_link, instead of the LiDAR's"),
    "odom_frame": (str, "The frame of the poses"),
    "map_frame": (str, "The frame of the saved map"),
    "publish_tf": (bool, "Set it to false when a filter publishes the odometry's frame"),
    "level": (bool, "The z of the odometry's frame points up, by the IMU"),
    "imu_rate": (bool, "Publish the state at each IMU sample too"),
    "config": (str, "A YAML file of options, as `tharsis config` prints it"),
    "localize": (str, "A .tmap file to localise in"),
    "use_sim_time": (bool, "For playing a bag with --clock"),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations

    def parameters(*names: str) -> list[dict[str, ParameterValue]]:
        return [
            {name: ParameterValue(LaunchConfiguration(name), value_type=PARAMETERS[name][0])}
            for name in names
            if given[name]
        ]

    files = [given["params_file"]] if given["params_file"] else []
    odometry = Node(
        package="tharsis_ros",
        executable="odometry",
        name="tharsis",
        output="screen",
        remappings=[(topic, given[topic]) for topic in ("points", "imu")],
        parameters=[*files, *parameters(*PARAMETERS)],
    )
    # RViz sends its 2D Pose Estimate in the fixed frame, and the node takes one only in the map's.
    fixed_frame = (given["map_frame"] or "map") if given["localize"] else (given["odom_frame"] or "odom")
    layout = Path(get_package_share_directory("tharsis_ros")) / "rviz" / "tharsis.rviz"
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(layout), "-f", fixed_frame],
        remappings=[("/points", given["points"])],
        parameters=parameters("use_sim_time"),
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
