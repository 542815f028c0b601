"""What the real node makes of an IMU."""

import time
from dataclasses import replace

import numpy as np
import tharsis
from nav_msgs.msg import Odometry
from robot import cloud_of, matrix_of, rows_of, values_of
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from tharsis.ros import imu_readings
from tharsis_ros import messages
from tharsis_ros.outputs import relevelled

AT_THE_LIDAR = ("lidar", "imu", np.eye(4))


def demo(scans):
    return list(tharsis.Recording(None, {"input.max_scans": scans}))


def part(samples, chosen):
    return tharsis.ImuSamples(*(values[chosen] for values in vars(samples).values()))


def test_a_pose_waits_only_for_the_samples_that_cover_its_sweep(start):
    robot, [measured] = start({"imu_wait": 60}, [AT_THE_LIDAR], has_imu=True), demo(1)
    covering = np.searchsorted(measured.imu.stamps_ns, measured.scan.end_ns)
    robot.send_imu(part(measured.imu, slice(covering)))
    robot.clouds.publish(cloud_of(measured.scan))
    robot.diagnostics.clear()
    robot.wait_for(lambda: len(robot.diagnostics) >= 2)
    assert not robot.odometry
    sent = time.monotonic()
    robot.send_imu(part(measured.imu, slice(covering, covering + 1)))
    robot.wait_for(lambda: robot.odometry)
    assert time.monotonic() - sent < 30


def test_it_levels_a_tilted_base_and_gives_the_state_at_each_sample(start):
    mount = [0.3, 0.1, 0.5, *Rotation.from_euler("ZY", [40, 30], degrees=True).as_quat()]
    links = [("base_link", "lidar", matrix_of(mount)), AT_THE_LIDAR]
    robot = start({"base_frame": "base_link", "level": True, "imu_rate": True, "imu_wait": 30}, links, has_imu=True)
    states, biases, steps = [], [], demo(40)
    robot.node.create_subscription(Odometry, "/tharsis/imu_odom", states.append, 1000)
    robot.node.create_subscription(Imu, "/tharsis/imu_bias", biases.append, 1000)
    robot.connect()
    for index, measured in enumerate(steps):
        robot.send_imu(measured.imu)
        if index < 25:  # No pose comes until gravity is known.
            robot.clouds.publish(cloud_of(measured.scan))
            time.sleep(0.1)
        else:
            robot.track(measured.scan)
    robot.wait_for(lambda: states and biases and messages.stamp_ns(states[-1]) > steps[-1].scan.end_ns + 5 * 10**7)

    truth = tharsis.Recording(None).truth

    def true_pose(stamp_ns):
        return truth.poses[round(stamp_ns / 5e6)] @ np.linalg.inv(matrix_of(mount))

    first = true_pose(steps[0].scan.end_ns)
    T_level_world = np.eye(4)
    T_level_world[:3, :3] = Rotation.from_euler("z", -np.arctan2(first[1, 0], first[0, 0])).as_matrix()
    T_level_world[:3, 3] = -T_level_world[:3, :3] @ first[:3, 3]
    for message in (robot.odometry[-1], states[-1]):
        pose, expected = matrix_of(rows_of([message])[0]), T_level_world @ true_pose(messages.stamp_ns(message))
        np.testing.assert_allclose(pose[:3, :3], expected[:3, :3], atol=0.02)
        np.testing.assert_allclose(pose[:3, 3], expected[:3, 3], atol=0.02 * np.linalg.norm(expected[:3, 3]))
    np.testing.assert_allclose(np.diff([messages.stamp_ns(state) for state in states[-200:]]), 5e6, atol=2e6)
    stamp_ns, velocity = messages.stamp_ns(states[-1]), states[-1].twist.twist.linear
    step = np.linalg.inv(true_pose(stamp_ns)) @ true_pose(stamp_ns + 5e6)
    np.testing.assert_allclose([velocity.x, velocity.y, velocity.z], step[:3, 3] / 0.005, atol=0.1)
    assert biases[-1].header.frame_id == "imu" and abs(biases[-1].angular_velocity.z - 0.002) < 0.0015


def test_a_better_gravity_does_not_move_the_robot():
    position, tilts = np.array([100.0, 20, 0]), Rotation.from_euler("y", [[10], [11]], degrees=True).as_matrix()
    before = relevelled(None, tilts[0], position)
    after = relevelled(before, tilts[1], position)
    np.testing.assert_allclose(after @ [*position, 1], before @ [*position, 1])
    assert not before[:3, 3].any() and (after[:3, :3] == tilts[1]).all()


def test_an_imu_with_no_tf_is_used_and_that_is_said(start):
    robot = start({"imu_wait": 30}, has_imu=True)
    for index, measured in enumerate(demo(25)):
        robot.send_imu(measured.imu)
        robot.track(measured.scan)
        time.sleep(1.1 * (index == 0))
    robot.wait_for(lambda: values_of(robot.diagnostics[-1]).get("imu_use") == "fused")
    assert robot.log.count("unknown extrinsics") == 1


def test_a_bag_that_loops_starts_again_with_the_new_rounds_samples(start):
    robot = start({"imu_wait": 30}, [AT_THE_LIDAR], has_imu=True)
    steps = [
        (
            replace(step.imu, stamps_ns=step.imu.stamps_ns + 10**11),
            replace(step.scan, stamp_ns=step.scan.stamp_ns + 10**11),
        )
        for step in demo(30)
    ]
    for index, (samples, scan) in enumerate(steps * 2):
        robot.send_imu(samples)
        robot.clouds.publish(cloud_of(scan)) if index in (30, 31) else robot.track(scan)
    np.testing.assert_array_equal(rows_of(robot.odometry[30:]), rows_of(robot.odometry[:30]))


def test_a_half_with_a_covariance_of_minus_one_is_absent():
    message = Imu()
    message.linear_acceleration_covariance[0] = -1
    np.testing.assert_array_equal(imu_readings(message), [[0] * 3, [np.nan] * 3])
