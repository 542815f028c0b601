"""A second LiDAR and wheel odometry."""

import numpy as np
import pytest
import tharsis
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from robot import cloud_of, matrix_of, rows_of, values_of
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from tharsis_ros import messages

T_LIDAR_REAR = matrix_of([-0.4, 0.1, 0.2, 0, 0, 0.96, 0.28])


def halves(scan):
    """What the demo's LiDAR sees ahead, and what a second one sees behind it, in its own frame."""
    ahead = scan.points[:, 0] > 0
    behind = (scan.points[~ahead] - T_LIDAR_REAR[:3, 3]) @ T_LIDAR_REAR[:3, :3]
    rear = cloud_of(tharsis.Scan(scan.stamp_ns, behind[::2].astype(np.float32), scan.times_s[~ahead][::2]))
    rear.header.frame_id = "rear"
    return tharsis.Scan(scan.stamp_ns, scan.points[ahead][::2].copy(), scan.times_s[ahead][::2].copy()), rear


def test_a_second_lidar_needs_its_tf_and_carries_on_when_the_first_stops(start):
    robot = start({"other_points": "/rear/points", "lidar_wait": 0})
    rear = robot.node.create_publisher(PointCloud2, "/rear/points", 5)
    robot.wait_for(rear.get_subscription_count)
    robot.connect()
    scans = [measured.scan for measured in tharsis.Recording(None, {"input.max_scans": 26})]
    for index, (front, cloud) in enumerate(map(halves, scans)):
        rear.publish(cloud)
        if index < 12:
            robot.track(front)
        elif index > 20:
            robot.wait_for(lambda due=index - 9: len(robot.odometry) > due)
        else:
            robot.pause(0.1)
        if index == 1:
            robot.wait_for(lambda: "tf does not link 'lidar' to 'rear'" in robot.log)
            robot.static.publish(TFMessage(transforms=[messages.transform(0, "lidar", "rear", T_LIDAR_REAR)]))
            robot.connect()

    odometry = tharsis.Odometry()
    expected = [odometry.add_scan(scan) for scan in scans[:17]][-1]
    assert abs(messages.stamp_ns(robot.odometry[16]) - expected.stamp_ns) < 30_000_000
    np.testing.assert_allclose(rows_of(robot.odometry)[16, :3], odometry.pose_at(expected.stamp_ns)[:3, 3], atol=0.25)
    robot.wait_for(lambda: any("first LiDAR" in values_of(s).get("event lidar_silent", "") for s in robot.diagnostics))


@pytest.mark.parametrize("kind", [Odometry, TwistStamped])
def test_wheels_carry_the_pose_while_the_lidar_is_blind(start, kind):
    robot = start({"wheels": "/wheels"}, links=[("base_link", "lidar", matrix_of([0, 0, 1, 0, 0, 0, 1]))])
    wheels = robot.node.create_publisher(kind, "/wheels", 100)
    robot.wait_for(wheels.get_subscription_count)
    robot.connect()
    scan = next(tharsis.Recording(None)).scan
    for index in range(25):
        stamp_ns = scan.stamp_ns + index * 10**8
        message = kind(header=messages.header(stamp_ns, "odom" if kind is Odometry else "base_link"))
        if kind is Odometry:
            message.child_frame_id = "base_link"
        # At rest, and then away at 1 m/s² with the LiDAR covered.
        getattr(message.twist, "twist", message.twist).linear.x = max(index - 12, 0) / 10
        wheels.publish(message)
        robot.pause(0.02)
        points = scan.points[:: 3 if index <= 12 else 10**6]
        robot.track(tharsis.Scan(stamp_ns, points, np.zeros(len(points), np.float32)))
    np.testing.assert_allclose(rows_of(robot.odometry)[-1, :3], [1.2**2 / 2, 0, 0], atol=0.1)
