"""The package as a user gets it: built with colcon, sourced, and started through its installed launch file."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tharsis
from test_released_node import parameters_of

PACKAGE = Path(__file__).resolve().parents[2] / "ros2/tharsis_ros"
PARAMETERS = """
tharsis:
  ros__parameters: {odom_frame: from_file, map_frame: site, publish_tf: false, queue: 7, use_sim_time: true}
"""


@pytest.fixture(scope="module")
def launch(tmp_path_factory, build_folder):
    """Gives the command line for some launch arguments. It does not see the package in the checkout."""
    workspace = tmp_path_factory.mktemp("workspace")
    shutil.copytree(PACKAGE, workspace / "ros2/tharsis_ros")
    packages = f"PYTHONPATH={build_folder / 'python'}"
    subprocess.run(
        ["env", packages, sys.executable, "-m", "colcon", "build", "--base-paths", "ros2"], cwd=workspace, check=True
    )
    shutil.rmtree(workspace / "ros2")
    sourced = ["env", packages, "sh", "-c", 'cd "$0" && . install/setup.sh && exec "$@"', workspace]
    launcher = [sys.executable, Path(__file__).with_name("launcher.py"), "tharsis_ros", "odometry_launch.py"]
    return lambda *words: [*sourced, *launcher, *words]


def test_the_launched_node_tracks_and_only_given_arguments_win_over_the_parameter_file(launch, start, tmp_path):
    (tmp_path / "robot.yaml").write_text(PARAMETERS)
    line = launch(f"params_file:={tmp_path}/robot.yaml", "map_frame:=007", "points:=/front/points")
    robot = start(line, points="/front/points")
    expected = {"odom_frame": "from_file", "map_frame": "007", "publish_tf": False, "queue": 7, "use_sim_time": True}
    assert parameters_of(robot, expected) == expected
    robot.track(next(tharsis.Recording(None)).scan)
    assert robot.odometry[0].header.frame_id == "from_file" and not robot.tf


def test_rviz_shows_the_frame_that_the_node_uses(launch, tmp_path):
    (tmp_path / "robot.yaml").write_text(PARAMETERS)
    file = f"params_file:={tmp_path}/robot.yaml"
    for words, frame in (
        ([], "odom"),
        (["localize:=site.tmap"], "map"),
        ([file], "from_file"),
        ([file, "localize:=site.tmap"], "site"),
    ):
        _, rviz = json.loads(subprocess.check_output(launch("rviz:=true", "--print", *words)))
        assert rviz[4:6] == ["-f", frame] and os.path.isfile(rviz[3])


def test_the_node_uses_only_the_public_interface():
    names = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                names |= {f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names}
            elif isinstance(node, ast.Attribute):
                names.add(ast.unparse(node))
    assert {"tharsis.Odometry", "tharsis.ros.Frames"} <= names
    assert not [name for name in names if "._" in name and not name.startswith(("self._", "super()."))]
