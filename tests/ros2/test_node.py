"""The real node in a process of its own, over Fast DDS on the loopback address."""

import itertools
import os
import subprocess
from dataclasses import replace
from unittest.mock import MagicMock

import numpy as np
import pytest
import tharsis
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from robot import cloud_of, matrix_of, node_command, row_of, rows_of, values_of
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField
from tharsis_ros import messages
from tharsis_ros.localization import Localization


@pytest.fixture(scope="module")
def demo():
    return [measured.scan for measured in itertools.islice(tharsis.Recording(None), 30)]


def guess_at(pose, frame):
    guess = PoseWithCovarianceStamped(header=messages.header(0, frame))
    guess.pose.pose.position.x, guess.pose.pose.position.y, guess.pose.pose.position.z = pose[:3, 3].tolist()
    guess.pose.pose.orientation = messages.quaternion(pose[:3, :3])
    return guess


def test_it_gives_the_commands_trajectory_twist_and_covariance(start, command, hall, tmp_path):
    T_base_lidar = np.eye(4)
    T_base_lidar[:3] = np.c_[Rotation.from_rotvec([0.1, -0.2, 2.0]).as_matrix(), [0.3, 0.1, 0.5]]
    rotation = Rotation.from_matrix(T_base_lidar[:3, :3]).as_quat().tolist()
    (tmp_path / "mounting.yaml").write_text(f"T_base_lidar: {[0.3, 0.1, 0.5, *rotation]}")
    command(
        "run", hall, "-n", 78, "--base-frame", "base_link", "--set", "input.calibration=mounting.yaml", "--out", "out"
    )

    links = [("base_link", "lidar", T_base_lidar), ("lidar", "imu", np.eye(4))]
    robot = start({"base_frame": "base_link", "imu_wait": 30}, links, has_imu=True)
    steps = list(tharsis.Recording(hall))
    robot.send_imu(steps[0].imu)
    for now, later in itertools.pairwise(steps[:79]):
        robot.send_imu(later.imu)
        robot.track(now.scan)

    written, settled = np.loadtxt(tmp_path / "out/trajectory.tum"), slice(11, None)
    assert len(robot.odometry) == len(written)
    np.testing.assert_allclose(rows_of(robot.odometry)[settled], written[settled, 1:], atol=1e-6, rtol=0)

    last, table = (
        robot.odometry[-1],
        np.loadtxt(tmp_path / "out/scans.csv", delimiter=",", skiprows=1, usecols=range(8, 35)),
    )
    linear, angular = last.twist.twist.linear, last.twist.twist.angular
    np.testing.assert_allclose(
        [linear.x, linear.y, linear.z, angular.x, angular.y, angular.z], table[-1, :6], atol=1e-6
    )
    np.testing.assert_allclose(last.pose.covariance.reshape(6, 6)[np.triu_indices(6)], table[-1, 6:], rtol=1e-5)

    robot.wait_for(lambda: len(robot.tf) == len(written) and robot.maps and robot.diagnostics[-1].message == "ok")
    assert values_of(robot.diagnostics[-1])["imu"] == "fed"
    link = robot.tf[-1]
    assert (
        (link.header.frame_id, link.child_frame_id)
        == (last.header.frame_id, last.child_frame_id)
        == ("odom", "base_link")
    )
    assert row_of(link.transform.translation, link.transform.rotation) == rows_of([last])[0].tolist()
    assert len(messages.structured(robot.maps[-1])[0]) > 100


def test_it_localises_as_the_command_does_with_other_extrinsics_than_the_maps(start, command, hall, tmp_path):
    def run(mounting, out, *flags):
        (tmp_path / "mounting.yaml").write_text(f"T_base_lidar: {mounting}")
        mounted = ["--base-frame", "base_link", "--set", "input.calibration=mounting.yaml", "--set", "imu.mode=off"]
        command("run", hall, "--out", out, *mounted, *flags)
        return np.loadtxt(tmp_path / out / "trajectory.tum")[:, 1:]

    then, now = [0.5, 0, 1.2, 0, 0, 0.8, -0.6], [0.3, 0.1, 0.5, 0, 0, 0.6, 0.8]
    mapped = run(then, "mapped", "-n", 50, "--map", "hall.tmap")
    expected = [matrix_of(row) @ matrix_of(then) @ np.linalg.inv(matrix_of(now)) for row in mapped]
    initial = [*expected[10][:3, 3], *Rotation.from_matrix(expected[10][:3, :3]).as_quat()]
    flags = ["-j", 10, "-n", 30, "--localize", "hall.tmap", "--initial-pose=" + ",".join(map(str, initial))]
    written = run(now, "found", *flags)

    robot = start(
        {"localize": tmp_path / "hall.tmap", "base_frame": "base_link"}, [("base_link", "lidar", matrix_of(now))]
    )
    found, shown = [], []
    robot.node.create_subscription(Odometry, "/tharsis/localization", found.append, 100)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    robot.node.create_subscription(PointCloud2, "/tharsis/map", shown.append, latched)
    scans = [measured.scan for measured in tharsis.Recording(hall, {"input.max_scans": 40})][10:]
    guesses = robot.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
    for frame, answer in (("odom", "must be a valid pose in 'map'"), ("map", "searching from the initial pose")):
        guess = guess_at(expected[10], frame)
        robot.wait_for(lambda guess=guess, answer=answer: answer in robot.log or guesses.publish(guess))
    for scan in scans:
        robot.track(scan)
    robot.wait_for(lambda: all(seen and messages.stamp_ns(seen[-1]) == scans[-1].end_ns for seen in (found, robot.tf)))

    pose = matrix_of(rows_of(found)[-1])
    np.testing.assert_allclose(pose, expected[39], atol=0.05)
    np.testing.assert_allclose(pose, matrix_of(written[-1]), atol=1e-6)
    covariances = np.loadtxt(tmp_path / "found/scans.csv", delimiter=",", skiprows=1, usecols=range(14, 35))
    np.testing.assert_allclose(found[-1].pose.covariance.reshape(6, 6)[np.triu_indices(6)], covariances[-1], rtol=1e-4)
    assert [(link.header.frame_id, link.child_frame_id) for link in robot.tf[-2:]] == [
        ("map", "odom"),
        ("odom", "base_link"),
    ]
    above, below = (matrix_of(row_of(link.transform.translation, link.transform.rotation)) for link in robot.tf[-2:])
    np.testing.assert_allclose(above @ below, pose, atol=1e-6)

    robot.wait_for(lambda: shown)
    saved = tharsis.Map.load(tmp_path / "hall.tmap").surfels()["position"]
    points = messages.structured(shown[0])[0]
    np.testing.assert_allclose(
        np.c_[points["x"], points["y"], points["z"]], Rotation.from_quat(then[3:]).apply(saved) + then[:3], atol=1e-4
    )


def localization_in(T_base_lidar):
    """With stand-ins for the node, and for a map that was made with these extrinsics."""
    saved_map = MagicMock(surfels=lambda: np.zeros(0, tharsis.SURFEL), T_base_lidar=T_base_lidar)
    return Localization(MagicMock(), MagicMock(map_frame="map", odom_frame="odom"), saved_map)


def test_an_initial_pose_of_the_base_reaches_the_localiser_once_as_the_lidars():
    localization = localization_in(matrix_of([0, 0, 2, 0, 0, 1, 0]))
    localization.localizer = MagicMock(T_map_odom=None)
    localization.on_guess(guess_at(matrix_of([5, 6, 0, 0, 0, 0, 1]), "map"))
    localization.on_guess(guess_at(np.eye(4), "odom"))
    for _ in range(2):
        localization.update("base_link", matrix_of([0.3, 0.1, 0.5, 0, 0, 0, 1]))
    [call] = localization.localizer.set_initial_pose.call_args_list
    np.testing.assert_allclose(call.args[0], matrix_of([-5.3, -6.1, -1.5, 0, 0, 1, 0]), atol=1e-12)


@pytest.mark.parametrize(
    ("status", "locked", "text"),
    [
        ("ok", True, "ok"),
        ("ok", False, "ok, but outside the map"),
        ("lost", False, "lost"),
        ("searching", False, "searching"),
    ],
)
def test_once_found_the_map_stays_linked_and_a_search_is_not_called_outside(demo, status, locked, text):
    tracked = tharsis.Odometry().add_scan(demo[0])
    estimate = MagicMock(status=status, skipped=False, stamp_ns=0, in_base_frame=tracked.in_base_frame)
    localization = localization_in(np.eye(4))
    localization.localizer = MagicMock(T_map_odom=np.eye(4), locked=locked, update=lambda: estimate)
    said, place = localization.update("base_link", np.eye(4))
    assert (said, place.message.header.frame_id) == (text, "map")


@pytest.mark.parametrize(("offset_s", "word"), [(37, "ahead of"), (-37, "behind")])
def test_an_imu_on_another_clock_is_reported(start, offset_s, word):
    robot = start({"imu_wait": 0.05}, [("lidar", "imu", np.eye(4))], has_imu=True)
    for measured in tharsis.Recording(None, {"input.max_scans": 4}):
        robot.send_imu(replace(measured.imu, stamps_ns=measured.imu.stamps_ns + (100 + offset_s) * 10**9))
        robot.track(replace(measured.scan, stamp_ns=measured.scan.stamp_ns + 100 * 10**9))
    robot.wait_for(lambda: f"s {word} the LiDAR" in values_of(robot.diagnostics[-1]).get("imu", ""))
    assert robot.diagnostics[-1].level == DiagnosticStatus.WARN and f"s {word} the LiDAR" in robot.log


def test_a_config_file_can_turn_the_imu_off(start, demo, tmp_path):
    (tmp_path / "options.yaml").write_text("imu.mode: off")
    robot = start({"config": tmp_path / "options.yaml"})
    robot.track(demo[0])
    robot.wait_for(lambda: values_of(robot.diagnostics[-1]).get("imu") == "off")


def test_two_lidars_on_one_topic_with_times_in_two_words_give_one_pose_a_sweep(start, demo):
    robot = start({"imu.mode": "off"})
    scans = [replace(scan, stamp_ns=scan.stamp_ns + 10**11) for scan in demo[:8]]
    for scan in scans:
        words = (scan.stamp_ns + np.round(scan.times_s.astype(float) * 1e9).astype(np.int64)).view("u4").reshape(-1, 2)
        for late_ns, half in ((0, scan.points[:, 0] > 0), (2_000_000, scan.points[:, 0] <= 0)):
            cloud = cloud_of(replace(scan, stamp_ns=scan.stamp_ns + late_ns))
            cloud.fields[3].datatype, cloud.fields[3].count = cloud.fields[3].UINT32, 2
            cloud.width, cloud.point_step, cloud.row_step = int(half.sum()), 20, 20 * int(half.sum())
            cloud.data = np.c_[scan.points.view("u4"), words][half].tobytes()
            robot.clouds.publish(cloud)
        robot.wait_for(lambda due=scan.stamp_ns: robot.odometry and messages.stamp_ns(robot.odometry[-1]) > due + 10**7)
    robot.wait_for(lambda: abs(messages.stamp_ns(robot.odometry[-1]) - scans[-1].end_ns) < 1000)
    # The first is that of the very first cloud, which passed for a whole sweep.
    stamps_ns = [messages.stamp_ns(pose) for pose in robot.odometry[1:]]
    assert [stamp - scan.end_ns for stamp, scan in zip(stamps_ns, scans, strict=True)] == pytest.approx(
        [0] * 8, abs=1000
    )
    assert "joined" in robot.log and "gap" not in robot.log


def test_it_survives_a_broken_cloud_stray_stamps_and_a_bag_that_loops(start, demo):
    robot = start({"imu.mode": "off", "scan.max_range": 90})
    scans = [replace(scan, stamp_ns=scan.stamp_ns + 10**11) for scan in demo]
    broken = cloud_of(scans[0])
    broken.width *= 2
    robot.clouds.publish(broken)
    for index, scan in enumerate(scans):
        if index == 15:
            robot.clouds.publish(cloud_of(demo[0]))
        if index == 20:
            robot.clouds.publish(cloud_of(replace(scan, stamp_ns=scan.stamp_ns + 10**11)))
        robot.track(scan)
    assert (
        "cannot be read" in robot.log
        and "goes back" in robot.log
        and "withdrawn" in robot.log
        and "starting again" not in robot.log
    )

    robot.wait_for(
        lambda: any("withdrawn" in values_of(status).get("event stray_stamp", "") for status in robot.diagnostics)
    )

    for scan in scans[:2]:
        robot.clouds.publish(cloud_of(scan))
    for scan in scans[2:]:
        robot.track(scan)
    np.testing.assert_array_equal(rows_of(robot.odometry[30:]), rows_of(robot.odometry[:30]))
    assert "starting again" in robot.log


def test_it_drops_the_oldest_scans_when_it_falls_behind_and_says_so(start, demo):
    # An IMU that stays silent holds up the first scan.
    robot = start({"queue": 2, "imu_wait": 4}, has_imu=True)
    for count, scan in enumerate(demo[:5]):
        robot.clouds.publish(cloud_of(scan))
        if count == 0:
            robot.diagnostics.clear()
            robot.wait_for(lambda: robot.diagnostics)
    robot.wait_for(lambda: len(robot.odometry) == 3)
    assert [messages.stamp_ns(pose) for pose in robot.odometry] == [demo[index].end_ns for index in (0, 3, 4)]
    assert "falling behind" in robot.log
    assert any(
        "falling behind" in status.message and status.level == DiagnosticStatus.WARN for status in robot.diagnostics
    )


def test_a_missing_tf_is_named_and_never_taken_for_the_identity(start, demo):
    robot = start({"base_frame": "base_link"})
    robot.clouds.publish(cloud_of(demo[0]))
    robot.wait_for(lambda: "'base_link' to 'lidar'" in robot.diagnostics[-1].message)
    assert not robot.odometry


@pytest.mark.parametrize(
    ("parameters", "file", "reason"),
    [
        ({"spline.order": 9}, "version: 1", "spline.order cannot be '9'"),
        ({"level": True}, "imu.mode: off", "level and imu_rate need the IMU"),
        ({"map_file": "site.ply"}, "version: 1", "the map cannot be written to 'site.ply'"),
        ({"input.calibration": "a.yaml"}, "version: 1", "the node cannot follow input.calibration"),
        ({}, "input.calibration: a.yaml", "the node cannot follow input.calibration"),
        ({}, "mapping.initial_pose: 1,2,3,90", "the node cannot follow mapping.initial_pose"),
    ],
)
def test_a_bad_option_stops_it_with_one_line(tmp_path, parameters, file, reason):
    (tmp_path / "options.yaml").write_text(file)
    line = node_command(parameters | {"config": tmp_path / "options.yaml"})
    environment = os.environ | {"ROS_LOG_DIR": str(tmp_path)}
    result = subprocess.run(line, capture_output=True, text=True, timeout=60, env=environment)
    assert result.returncode == 2 and result.stderr.splitlines()[-1].startswith(f"error: {reason}")


def test_padded_big_endian_rows_are_read(demo):
    cloud = cloud_of(demo[0])
    values = np.arange(2 * 9, dtype=">f4").reshape(2, 9)
    cloud.height, cloud.width, cloud.row_step, cloud.is_bigendian, cloud.data = 2, 2, 36, True, values.tobytes()
    cloud.fields[3] = PointField(name="ring", offset=12, datatype=PointField.UINT16, count=1)
    points = tharsis.ScanDecoder().decode(messages.structured(cloud), stamp_ns=0).points
    assert points.tolist() == [[0, 1, 2], [4, 5, 6], [9, 10, 11], [13, 14, 15]]


def test_quaternions_agree_with_scipys():
    for rotation in [*Rotation.random(200, 1), *Rotation.from_rotvec(np.pi * np.eye(3))]:
        ours = messages.quaternion(rotation.as_matrix())
        assert abs(rotation.as_quat() @ [ours.x, ours.y, ours.z, ours.w]) == pytest.approx(1, abs=1e-12)
