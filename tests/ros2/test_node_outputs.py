"""A continuous odom, the deskewed cloud, the events and the map."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
import tharsis
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile
from robot import cloud_of, matrix_of, row_of, rows_of, values_of
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from tharsis_ros import messages
from tharsis_ros.continuity import Continuity, rotation_by
from tharsis_ros.events import Events
from tharsis_ros.mapping import Mapping, Session

MOUNT = matrix_of([0.3, 0.1, 0.5, 0, 0, 0.6, 0.8])


def links_of(robot, parent):
    links = [link.transform for link in robot.tf if link.header.frame_id == parent]
    return np.array([matrix_of(row_of(link.translation, link.rotation)) for link in links])


def steps_m(poses, order=1):
    return np.linalg.norm(np.diff(poses[:, :3, 3], order, axis=0), axis=1)


def save_map(robot):
    client = robot.node.create_client(Trigger, "/tharsis/save_map")
    robot.wait_for(client.service_is_ready)
    call = client.call_async(Trigger.Request())
    robot.wait_for(call.done)
    return call.result()


def test_after_blind_scans_odom_goes_on_smoothly_and_map_takes_the_correction(start, hall):
    scans = [measured.scan for measured in tharsis.Recording(hall, {"input.max_scans": 66})][30:]
    scans[20:30] = [tharsis.Scan(scan.stamp_ns, np.zeros((0, 3), "f4")) for scan in scans[20:30]]
    odometry = tharsis.Odometry()
    with pytest.warns(tharsis.TharsisWarning):
        estimates = [odometry.add_scan(scan).in_base_frame(MOUNT) for scan in scans]
    plain = np.array([estimate.pose for estimate in estimates])

    robot = start({"continuous_odom": True, "base_frame": "base_link"}, [("base_link", "lidar", MOUNT)])
    events = []
    robot.node.create_subscription(DiagnosticArray, "/tharsis/events", lambda m: events.extend(m.status), 100)
    robot.connect()
    for count, scan in enumerate(scans, start=1):
        robot.clouds.publish(cloud_of(scan))
        robot.wait_for(lambda count=count: len(robot.odometry) == count and len(robot.tf) == 2 * count)
    smooth = links_of(robot, "odom")
    np.testing.assert_allclose(links_of(robot, "map") @ smooth, plain, atol=1e-6)
    np.testing.assert_allclose(smooth, [matrix_of(row) for row in rows_of(robot.odometry)], atol=1e-9)
    jump_m = steps_m(plain, 2)[10:].max()
    assert jump_m > 0.3 and steps_m(smooth, 2)[10:].max() < jump_m / 3
    np.testing.assert_allclose(steps_m(smooth)[11:19], steps_m(plain)[11:19], atol=1e-9)

    robot.wait_for(lambda: sum(event.name == "no_points" for event in events) == 2)
    began, ended = (values_of(event) for event in events if event.name == "no_points")
    assert began["state"] == "began"
    assert ended == {"state": "ended", "start_ns": str(estimates[20].stamp_ns), "end_ns": str(estimates[29].stamp_ns)}


def test_a_level_odom_stays_level_through_a_correction():
    def estimate(index, status, pose):
        twist = np.array([1.0, 0, 0, 0, 0, 0])
        return SimpleNamespace(stamp_ns=index * 10**8, status=status, provisional=False, pose=pose, twist=twist)

    found = matrix_of([4, 5, 1, *Rotation.from_euler("ZY", [40, 2], degrees=True).as_quat()])
    continuity = Continuity(None, level=True)
    continuity.follow(estimate(0, "lost", np.eye(4)), np.eye(4), np.eye(4))
    T_odom_start = continuity.follow(estimate(1, "ok", found), np.eye(4), np.eye(4))
    np.testing.assert_allclose(T_odom_start[2, :3], [0, 0, 1], atol=1e-12)
    tilted = Rotation.from_euler("Y", 2, degrees=True).as_quat()
    np.testing.assert_allclose(T_odom_start @ found, matrix_of([0.1, 0, 0, *tilted]), atol=1e-9)


def test_rotations_agree_with_scipys():
    for rotation in [Rotation.identity(), *Rotation.random(20, 1)]:
        np.testing.assert_allclose(rotation_by(rotation.as_rotvec()), rotation.as_matrix(), atol=1e-12)


def test_an_event_that_vanishes_is_withdrawn():
    events, gap = Events(MagicMock()), tharsis.Event("gap", 5, 5, "a gap")
    for ongoing in ([gap], [gap], []):
        events.publish([], ongoing)
    sent = [call.args[0].status[0] for call in events.publisher.publish.call_args_list]
    assert [values_of(status)["state"] for status in sent] == ["began", "withdrawn"]


def test_the_deskewed_cloud_is_the_odometrys_without_missed_returns(start):
    robot, clouds, odometry = start({}), [], tharsis.Odometry()
    robot.node.create_subscription(PointCloud2, "/tharsis/deskewed", clouds.append, 10)
    robot.connect()
    for measured in tharsis.Recording(None, {"input.max_scans": 15}):
        points = measured.scan.points.copy()
        points[:2] = [[0, 0, 0], [np.nan, 1, 1]]
        robot.track(scan := replace(measured.scan, points=points))
        odometry.add_scan(scan)
    robot.wait_for(lambda: clouds and messages.stamp_ns(clouds[-1]) == scan.end_ns)
    shown, expected = messages.structured(clouds[-1])[0], odometry.deskewed_points()[2:]
    np.testing.assert_array_equal(np.c_[shown["x"], shown["y"], shown["z"]], expected)
    assert clouds[-1].header.frame_id == "lidar" and np.abs(expected - points[2:]).max() > 0.01
    assert not links_of(robot, "map").size and "start the node with map_file" in save_map(robot).message


def test_the_service_saves_a_map_in_the_nodes_frame(start, hall, tmp_path):
    file = tmp_path / "maps/hall.tmap"
    robot = start({"map_file": file, "loops": True, "base_frame": "base_link"}, [("base_link", "lidar", MOUNT)])
    assert not save_map(robot).success and not file.exists()
    for measured in tharsis.Recording(hall, {"input.max_scans": 30}):
        robot.track(measured.scan)
    answer = save_map(robot)
    assert (answer.success, answer.message) == (True, str(file))

    robot.wait_for(lambda: len(robot.tf) == 60)
    found = tharsis.run(hall, {"mapping.localize": str(file), "input.max_scans": 30}).trajectory.poses[-1]
    np.testing.assert_allclose(found, links_of(robot, "map")[-1] @ links_of(robot, "odom")[-1] @ MOUNT, atol=0.05)


def test_the_grid_has_the_walls_that_the_scans_show_in_the_map_frame(start, tmp_path):
    parameters = {
        "grid": True,
        "mapping.grid_cell": 0.25,
        "map_file": tmp_path / "square.tmap",
        "base_frame": "base_link",
    }
    robot, grids, odometry = start(parameters, [("base_link", "lidar", MOUNT)]), [], tharsis.Odometry()
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    robot.node.create_subscription(OccupancyGrid, "/tharsis/grid", grids.append, latched)
    seen = []
    for measured in tharsis.Recording(None, {"input.max_scans": 40}):
        robot.track(measured.scan)
        T_map_lidar = MOUNT @ odometry.add_scan(measured.scan).pose
        seen.append(odometry.deskewed_points() @ T_map_lidar[:3, :3].T + T_map_lidar[:3, 3])
    robot.wait_for(lambda: grids and messages.stamp_ns(grids[-1]) == measured.scan.end_ns)
    info = grids[-1].info
    assert (grids[-1].header.frame_id, info.resolution) == ("map", 0.25)

    cells = np.reshape(grids[-1].data, (info.height, info.width))
    T_grid_map = np.linalg.inv(matrix_of(row_of(info.origin.position, info.origin.orientation)))
    points = np.concatenate(seen[10:]) @ T_grid_map[:3, :3].T + T_grid_map[:3, 3]
    walls = points[points[:, 2] > np.percentile(points[:, 2], 5) + 0.5, :2]
    occupied = 0.25 * (np.argwhere(cells == 100)[:, ::-1] + 0.5)
    assert len(occupied) > 100 and np.percentile(KDTree(walls).query(occupied)[0], 90) < 0.25
    x, y = ((T_grid_map @ T_map_lidar)[:2, 3] // 0.25).astype(int)
    assert cells[y, x] == 0
    assert save_map(robot).success and (tmp_path / "square.grid.pgm").exists()


def test_a_closed_loop_moves_the_base_to_its_optimised_pose():
    drifted, optimized = matrix_of([9, 1, 0, 0, 0, 0.6, 0.8]), matrix_of([8, 2, 0.5, 0, 0, 0.8, 0.6])
    mapping = Mapping(MagicMock(), MagicMock(loops=True, grid=None))
    mapping.session = Session(MagicMock(), SimpleNamespace(stamp_ns=7, pose=drifted, provisional=False))
    mapping.session.mapper.optimize().trajectory = tharsis.Trajectory(np.array([7]), optimized[None])
    mapping.refresh()
    corrected = mapping.correction(MOUNT) @ MOUNT @ drifted @ np.linalg.inv(MOUNT)
    assert corrected == pytest.approx(MOUNT @ optimized @ np.linalg.inv(MOUNT))
