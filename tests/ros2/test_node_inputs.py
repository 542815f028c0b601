"""Extrinsics from /tf, Livox's messages, and the layouts of point clouds."""

from types import SimpleNamespace

import numpy as np
import pytest
import tharsis
from livox_ros_driver2.msg import CustomMsg, CustomPoint
from rclpy.serialization import serialize_message
from robot import cloud_of, matrix_of, rows_of, values_of
from tf2_msgs.msg import TFMessage
from tharsis.ros import Frames
from tharsis_ros import messages
from tharsis_ros.clouds import livox_cloud

MOUNT = matrix_of([0.3, 0.1, 0.5, 0, 0, 0.6, 0.8])


def livox_of(scan, frame="lidar", lead_ns=0):
    points = [
        CustomPoint(offset_time=round(1e9 * time_s), x=x, y=y, z=z, reflectivity=index % 256, tag=16, line=3)
        for index, ((x, y, z), time_s) in enumerate(zip(scan.points.tolist(), scan.times_s.tolist(), strict=True))
    ]
    header = messages.header(scan.stamp_ns, frame)
    return CustomMsg(header=header, timebase=scan.stamp_ns + lead_ns, point_num=len(points), points=points)


def thinned(scan, step):
    return tharsis.Scan(scan.stamp_ns + 10**11, scan.points[::step], scan.times_s[::step])


def test_extrinsics_come_from_tf_until_they_move(start):
    robot = start({"base_frame": "base_link", "imu_wait": 30}, has_imu=True)
    tf = robot.node.create_publisher(TFMessage, "/tf", 10)
    robot.wait_for(lambda: tf.get_subscription_count() == 2)

    def publish(*links):
        tf.publish(TFMessage(transforms=[messages.transform(0, *link) for link in links]))
        robot.connect()

    publish(("base_link", "lidar", MOUNT), ("lidar", "imu", np.eye(4)))
    steps, odometry = list(tharsis.Recording(None, {"input.max_scans": 6})), tharsis.Odometry()
    for measured in steps[:4]:
        robot.send_imu(measured.imu)
        robot.track(measured.scan)
        odometry.add_imu(measured.imu)
        expected = odometry.add_scan(measured.scan).in_base_frame(MOUNT).pose
    np.testing.assert_allclose(matrix_of(rows_of(robot.odometry)[-1]), expected, atol=1e-6)
    assert "unknown extrinsics" not in robot.log

    publish(("lidar", "imu", MOUNT))
    robot.track(steps[4].scan)
    robot.wait_for(lambda: "only a tf that moves links 'lidar' to 'imu'" in values_of(robot.diagnostics[-1])["imu"])
    publish(("base_link", "lidar", np.eye(4)))
    robot.clouds.publish(cloud_of(steps[5].scan))
    robot.wait_for(lambda: "only a tf that moves links 'base_link' to 'lidar'" in robot.diagnostics[-1].message)


def test_a_link_from_tf_may_jitter_and_never_replaces_a_static_one():
    frames = Frames()
    frames.add(messages.transform(0, "base", "lidar", MOUNT))
    for x_m in (1, 1.001):
        frames.add(messages.transform(0, "world", "lidar", np.eye(4)), static=False)
        frames.add(messages.transform(0, "base", "imu", matrix_of([x_m, 0, 0, 0, 0, 0, 1])), static=False)
    np.testing.assert_allclose(frames.find("imu", "lidar"), matrix_of([-1, 0, 0, 0, 0, 0, 1]) @ MOUNT, atol=1e-12)
    frames.add(messages.transform(0, "base", "imu", np.eye(4)), static=False)
    assert frames.find("imu", "lidar") is None and frames.moves("imu", "lidar") and not frames.moves("base", "lidar")


def test_it_follows_a_topic_that_turns_out_to_be_livoxs(start):
    robot = start({"imu.mode": "off"})
    robot.node.destroy_publisher(robot.clouds)
    robot.clouds = robot.node.create_publisher(CustomMsg, "/points", 5)
    robot.connect()
    odometry = tharsis.Odometry()
    for count, measured in enumerate(tharsis.Recording(None, {"input.max_scans": 5}), start=1):
        scan = thinned(measured.scan, 3)
        robot.clouds.publish(livox_of(scan))
        robot.wait_for(lambda count=count: len(robot.odometry) == count)
        expected = odometry.add_scan(scan)
    assert abs(messages.stamp_ns(robot.odometry[-1]) - expected.stamp_ns) < 100
    np.testing.assert_allclose(matrix_of(rows_of(robot.odometry)[-1]), expected.pose, atol=1e-3)


@pytest.mark.parametrize("frame", ["", "abc", "abcd", "livox_frame", "livox_frame_2"])
@pytest.mark.parametrize(("lead_ns", "shift_ns"), [(0, 0), (2_000_000, 2_000_000), (-(10**10), 0)])
def test_a_serialised_custom_message_is_read_at_any_alignment(frame, lead_ns, shift_ns):
    scan = thinned(next(tharsis.Recording(None)).scan, 97)
    cloud = livox_cloud(serialize_message(livox_of(scan, frame, lead_ns)))
    assert (cloud.header.frame_id, messages.stamp_ns(cloud)) == (frame, scan.stamp_ns + shift_ns)
    read = tharsis.ScanDecoder().decode(messages.structured(cloud), stamp_ns=scan.stamp_ns)
    np.testing.assert_array_equal(read.points, scan.points)
    np.testing.assert_allclose(read.times_s, scan.times_s, atol=1e-8)
    np.testing.assert_array_equal(read.intensities, np.arange(len(scan.points)) % 256)


def test_a_cut_custom_message_is_refused():
    whole = serialize_message(livox_of(thinned(next(tharsis.Recording(None)).scan, 997)))
    for size in range(len(whole) - 4):
        with pytest.raises(ValueError):
            messages.structured(livox_cloud(whole[:size]))


@pytest.mark.parametrize(("height", "width", "row_step"), [(2, 3, 48), (2, 3, 0), (2, 3, 96), (0, 0, 0), (0, 6, 96)])
def test_a_careless_row_step_or_size_is_read_as_the_command_reads_it(height, width, row_step):
    points = np.arange(18, dtype="f4").reshape(6, 3)
    cloud = cloud_of(SimpleNamespace(stamp_ns=0, points=points, times_s=np.zeros(6, "f4")))
    cloud.height, cloud.width, cloud.row_step = height, width, row_step
    assert messages.structured(cloud)["y"].ravel().tolist() == points[:, 1].tolist()
