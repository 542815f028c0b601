"""ros2 launch tharsis_ros odometry_launch.py points:=/ouster/points imu:=/ouster/imu rviz:=true"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = {
    "points": ("/points", "The PointCloud2 topic"),
    "imu": ("/imu", "The Imu topic; it is used if anything publishes it"),
    "base_frame": ("", "Give poses for this frame, such as base_link, instead of the LiDAR's"),
    "config": ("", "A YAML file of options, as `tharsis config` prints it"),
    "localize": ("", "A .tmap file to localise in"),
    "use_sim_time": ("false", "For playing a bag with --clock"),
    "rviz": ("false", "Start RViz too"),
}


def generate_launch_description() -> LaunchDescription:
    def value(name: str, kind: type = str) -> ParameterValue:
        return ParameterValue(LaunchConfiguration(name), value_type=kind)

    clock = {"use_sim_time": value("use_sim_time", bool)}
    odometry = Node(
        package="tharsis_ros",
        executable="odometry",
        name="tharsis",
        output="screen",
        remappings=[(topic, LaunchConfiguration(topic)) for topic in ("points", "imu")],
        parameters=[clock | {name: value(name) for name in ("base_frame", "config", "localize")}],
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(Path(get_package_share_directory("tharsis_ros")) / "rviz" / "tharsis.rviz")],
        remappings=[("/points", LaunchConfiguration("points"))],
        parameters=[clock],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    declared = [
        DeclareLaunchArgument(name, default_value=text, description=meaning)
        for name, (text, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, odometry, rviz])
