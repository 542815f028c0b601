"""What the launch file asks for. PyPI has no `launch`, so stand-ins record the calls."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

FILE = Path(__file__).resolve().parents[2] / "ros2/tharsis_ros/launch/odometry_launch.py"
MODULES = [
    "ament_index_python.packages",
    *(f"launch.{name}" for name in ("actions", "conditions", "launch_context", "launch_description", "substitutions")),
    *(f"launch_ros.{name}" for name in ("actions", "parameter_descriptions")),
]


@pytest.fixture
def launch(monkeypatch):
    stand_in = MagicMock(
        get_package_share_directory=str,
        DeclareLaunchArgument=lambda name, default_value, description: (name, default_value),
        OpaqueFunction=lambda function: function,
        LaunchDescription=list,
        Node=SimpleNamespace,
        LaunchConfiguration=lambda name: f"$({name})",
        ParameterValue=lambda value, value_type: (value, value_type),
    )
    for name in MODULES:
        monkeypatch.setitem(sys.modules, name, stand_in)
    *defaults, nodes = runpy.run_path(FILE)["generate_launch_description"]()
    return lambda **given: nodes(SimpleNamespace(launch_configurations=dict(defaults) | given))


def test_only_given_arguments_win_over_the_parameter_file(launch):
    assert launch()[0].parameters == []
    node, _ = launch(params_file="robot.yaml", publish_tf="false")
    assert node.parameters == ["robot.yaml", {"publish_tf": ("$(publish_tf)", bool)}]


def test_rviz_is_fixed_to_the_map_when_localising(launch):
    assert launch()[1].arguments[-2:] == ["-f", "odom"]
    assert launch(localize="site.tmap")[1].arguments[-2:] == ["-f", "map"]
