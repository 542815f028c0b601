"""The node of version 0.1.0: its topics, parameters and diagnostics. It is here since it needs ROS."""

from pathlib import Path

import tharsis
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

RELEASE = Path(__file__).resolve().parents[1] / "release"
RELEASED = yaml.safe_load((RELEASE / "interface.yaml").read_text())["ros"]


def parameters_of(robot, names):
    """None for one that is not declared."""
    client = robot.node.create_client(GetParameters, "/tharsis/get_parameters")
    robot.wait_for(client.service_is_ready)
    answers = {}
    for name in names:
        call = client.call_async(GetParameters.Request(names=[name]))
        robot.wait_for(call.done)
        answers[name] = next(map(parameter_value_to_python, call.result().values), None)
    return answers


def test_it_keeps_its_topics_parameters_and_diagnostics(start):
    robot = start({"localize": RELEASE.parent / "mapping/yard-v1.tmap"})
    for wanted, graph in (
        (RELEASED["subscribes"], robot.node.get_subscriber_names_and_types_by_node),
        (RELEASED["publishes"], robot.node.get_publisher_names_and_types_by_node),
    ):
        assert wanted.items() <= {name: kind for name, [kind] in graph("tharsis", "/")}.items()

    assert parameters_of(robot, RELEASED["parameters"]) == RELEASED["parameters"]
    groups = yaml.safe_load((RELEASE / "config-default.yaml").read_text())
    keys = [f"{group}.{key}" for group in groups.keys() - {"version", "input", "mapping"} for key in groups[group]]
    assert None not in parameters_of(robot, [*keys, "input.point_times", "input.time_unit", "input.time_base"]).values()

    robot.track(next(tharsis.Recording(None)).scan)
    robot.wait_for(lambda: {pair.key for pair in robot.diagnostics[-1].values} >= set(RELEASED["diagnostics"]))
    assert robot.diagnostics[-1].name == "tharsis: odometry"
    assert (robot.odometry[0].header.frame_id, robot.odometry[0].child_frame_id) == ("odom", "lidar")
