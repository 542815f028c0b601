import pytest
from robot import Robot


@pytest.fixture
def start(tmp_path):
    """Starts the node, with parameters or by a whole command line, and gives the robot that talks to it."""
    robots = []

    def started(parameters, links=(), has_imu=False, points="/points"):
        robots.append(Robot(tmp_path, parameters, links, has_imu, points))
        robots[0].connect()
        return robots[0]

    yield started
    for robot in robots:
        robot.stop()
