"""What today's drivers write gives the trajectory of the plain recording, and `tharsis info` tells how."""

import json

import numpy as np
import pytest
import room
import ros_writers as ros
from cloud_writers import PERIOD_NS, START_NS, XYZ, structured, xyz_of
from dump import assert_mentions, only
from room import SCANS, STAMPS, info, run, sweep, with_fields


@pytest.fixture
def bag(tmp_path):
    return lambda messages: ros.write_bag(tmp_path / "bag", ros.in_order(messages), "mcap-none-cdr", 10**6)


def times_ns(index):
    return np.round(sweep(index)["time"] * 1e9).astype(np.int64)


def clouds(name="t"):
    return [ros.cloud(stamp, with_fields(sweep(i), {(name, "u4"): times_ns(i)})) for i, stamp in enumerate(STAMPS)]


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    result = run(ros.write_bag(tmp_path_factory.mktemp("control") / "bag", clouds(), "mcap-none-cdr"))
    result.assert_tracked()
    return result


def test_point_times_under_another_name(bag, control):
    path = bag(clouds("time_offset_ns"))
    result = run(path)
    assert (result.poses.tolist(), result.warnings) == (control.poses.tolist(), [])
    assert_mentions(info(path), "'time_offset_ns'", "nanoseconds, relative")


def test_isaac_sim_gives_the_time_in_two_words_on_a_clock_of_its_own(bag):
    # The low word overflows at 103.08 s.
    start_ns, messages = 102 * 10**9, []
    for index in range(SCANS):
        stamp = start_ns + index * PERIOD_NS
        words = (stamp + times_ns(index)).astype("<u8").view("<u4").reshape(-1, 2)
        messages.append(ros.cloud(stamp, with_fields(sweep(index), {("timestamp", "u4", 2): words})))
    result = run(path := bag(messages))
    result.assert_tracked(start_ns=start_ns)
    assert not result.warnings
    assert_mentions(info(path), "low and a high word", "nanoseconds, absolute")


def sixths(timed):
    for index, stamp in enumerate(STAMPS):
        for part, points in enumerate(np.split(sweep(index), 6), 1):
            end_s = part / 60
            points = with_fields(points, {("time", "f4"): points["time"] - end_s} if timed else {})
            yield ros.cloud(stamp + round(end_s * 1e9), points)


@pytest.mark.parametrize(("timed", "within_m"), [(False, 0.03), (True, 0.01)])
def test_parts_of_a_turn_are_joined(bag, timed, within_m):
    result = run(path := bag(sixths(timed)))
    result.assert_tracked(within_m)
    assert_mentions(only(result.warnings), "parts of a turn", "every 6")
    assert_mentions(info(path), f"{6 * SCANS} clouds are joined into {SCANS}, 6 to each")


def test_the_dense_map_has_every_part_of_a_turn(bag, tmp_path):
    whole = run(bag(clouds()), "--cloud", tmp_path / "a.ply").summary
    parts = run(bag(sixths(True)), "--cloud", tmp_path / "b.ply").summary
    assert parts["mapping"]["cloud_points"] == pytest.approx(whole["mapping"]["cloud_points"], rel=0.05)


@pytest.mark.parametrize("split", ["front and back", "upper and lower"])
def test_two_lidars_on_one_topic(bag, split):
    messages = []
    for index, stamp in enumerate(STAMPS):
        points = with_fields(sweep(index), {("timestamp", "f8"): stamp + times_ns(index)})
        first = points["x"] > 0 if split == "front and back" else points["z"] > 0
        messages += [ros.cloud(stamp, points[first]), ros.cloud(stamp + 2_000_000, points[~first])]
    result = run(path := bag(messages))
    result.assert_tracked()
    assert_mentions(only(result.warnings), "several LiDARs")
    assert_mentions(info(path), "2 to each")


def test_an_imu_in_g_and_degrees(bag):
    stamps, values = room.imu_at(5_000_000)
    result = run(path := bag([*clouds(), *map(ros.imu, stamps, values * np.repeat([180 / np.pi, 1 / 9.80665], 3))]))
    result.assert_tracked()
    assert_mentions(only(result.warnings), "deg/s", "in g")
    assert result.rows["imu"][-1] == "fused"
    assert_mentions(info(path), "so in g", "deg/s")


def test_an_imu_with_no_gyro(bag):
    samples = [ros.imu(*sample, unmeasured=["angular_velocity"]) for sample in zip(*room.imu_at(10**7), strict=True)]
    result = run(path := bag(clouds() + samples))
    result.assert_tracked()
    assert_mentions(only(result.warnings), "has no gyro")
    assert_mentions(info(path), "no gyro")


@pytest.mark.parametrize("marked_by", ["covariance", "zeros", "topic"])
def test_an_imu_whose_halves_come_apart(bag, marked_by):
    samples = []
    for keep, name, absent, timing in (
        ([1, 0], "gyro", "linear_acceleration", (5_000_000, 0)),
        ([0, 1], "accel", "angular_velocity", (16_000_000, 23_000_000)),
    ):
        how = {"covariance": {"unmeasured": [absent]}, "zeros": {}, "topic": {"topic": f"/camera/{name}/sample"}}
        for stamp, values in zip(*room.imu_at(*timing), strict=True):
            samples.append(ros.imu(stamp, values * np.repeat(keep, 3), **how[marked_by]))
    result = run(path := bag(clouds() + samples))
    result.assert_tracked()
    assert not result.warnings and set(result.rows["imu"][2:]) == {"fused"}
    assert_mentions(info(path), "come apart, and are joined")


def test_rows_out_of_order_in_a_bag_that_is_compressed_by_message(control, tmp_path):
    messages = clouds()
    for index in (0, 10, 16):
        messages[index : index + 2] = messages[index + 1], messages[index]
    result = run(path := ros.write_bag(tmp_path / "bag", messages, "rosbag2-sqlite3-message"))
    assert (result.poses.tolist(), result.warnings) == (control.poses.tolist(), [])
    assert_mentions(info(path), "by the times of recording")


METRES_PER_DEGREE = np.array([110574.3, 111319.5])  # Of latitude and of longitude, at the equator.


def run_with_fixes(bag, longitude=10.0, height=lambda z: 50 + z, variances=(4e-4, 4e-4, 9e-4), covariance_type=2):
    fixes = []
    for stamp in STAMPS[1:]:
        east, north, up = pose_at_stamp(stamp)
        position = (
            north / METRES_PER_DEGREE[0],
            (longitude + east / METRES_PER_DEGREE[1] + 180) % 360 - 180,
            height(up),
        )
        fixes.append(ros.fix(stamp, position, variances, frame="lidar"))
        fixes[-1].values["position_covariance_type"] = covariance_type
    result = run(path := bag(clouds() + fixes), "--gnss")
    assert result.summary["mapping"]["fixes_rejected"] == 0
    return (
        result,
        json.loads((result.out / "track.geojson").read_text())["features"][0]["geometry"],
        info(path, "--gnss"),
    )


def pose_at_stamp(stamp_ns):
    return room.pose_at(np.array((stamp_ns - START_NS) / 1e9))[1]


def horizontal_error_m(result, coordinates, longitude=10.0):
    east_north = (np.array(coordinates)[:, :2] - [longitude, 0]) * METRES_PER_DEGREE[::-1]
    return np.abs(east_north - room.pose_at(result.poses[:, 0] - START_NS / 1e9)[1][:, :2]).max()


def test_fixes_with_no_altitude_are_used_across_and_not_up(bag):
    result, track, text = run_with_fixes(bag, height=lambda _: np.nan)
    assert np.shape(track["coordinates"]) == (SCANS, 2) and horizontal_error_m(result, track["coordinates"]) < 0.03
    heights = np.loadtxt(result.out / "trajectory_optimized.tum")[:, 3]
    assert np.ptp(heights - room.pose_at(result.poses[:, 0] - START_NS / 1e9)[1][:, 2]) < 0.1
    assert_mentions(only(result.warnings), "no altitude")
    assert_mentions(text, "no altitude count across, not up")


def test_a_vertical_variance_of_zero_keeps_the_horizontal_one(bag):
    result, track, text = run_with_fixes(bag, variances=(4e-4, 4e-4, 0))
    # Fixes of 3 m could not tell the heading of so short a walk, and a warning would say so.
    assert horizontal_error_m(result, track["coordinates"]) < 0.03 and not result.warnings
    assert np.array(track["coordinates"])[:, 2] == pytest.approx(50, abs=0.1)
    assert_mentions(text, "no vertical sigma")


def test_fixes_with_no_sigma_count_as_a_plain_receivers(bag):
    result, track, text = run_with_fixes(bag, covariance_type=0)
    assert horizontal_error_m(result, track["coordinates"]) < 0.3
    assert_mentions(only(result.warnings), "heading")
    assert_mentions(text, "no sigma count as 3 m")


def test_a_track_across_180_degrees_is_cut_there(bag):
    longitude = 180 - 1 / METRES_PER_DEGREE[1]
    result, track, text = run_with_fixes(bag, longitude)
    west, east = map(np.array, track["coordinates"])
    assert (track["type"], west[-1, 0], east[0, 0]) == ("MultiLineString", 180, -180)
    assert west[-1, 1:].tolist() == east[0, 1:].tolist() and west[-2, 1] < west[-1, 1] < east[1, 1]
    assert horizontal_error_m(result, [*west[:-1], *east[1:] + np.array([360, 0, 0])], longitude) < 0.03
    assert_mentions(text, "crosses 180 degrees")


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("point_cloud_interfaces/msg/CompressedPointCloud2", ["compressed clouds", "republish"]),
        ("seyond/msg/SeyondScan", ["raw packets", "Seyond's ROS driver"]),
        ("newcomer_msgs/msg/LidarPackets", ["raw packets", "ROS driver"]),
        ("sensor_msgs/msg/LaserScan", ["holds no point clouds"]),
    ],
)
def test_what_is_not_a_cloud_yet_is_named_with_its_conversion(bag, command, kind, words):
    message = ros.Message("/points", kind, START_NS, {})
    message.serialize = lambda _: b"\0\1\0\0"
    path = bag([message])
    assert_mentions(only(command("run", path, code=1).stderr.splitlines()), "/points", kind.replace("/msg", ""), *words)
    assert_mentions(info(path), *words)


def test_kittis_evaluation_gets_the_left_cameras_poses(command, tmp_path):
    sequence = tmp_path / "sequences/04"
    (sequence / "velodyne").mkdir(parents=True)
    T_camera_lidar = np.array([[0, -1, 0, 0.1], [0, 0, -1, -0.08], [1, 0, 0, -0.27], [0, 0, 0, 1]])
    poses = np.tile(np.eye(4), (SCANS, 1, 1))
    for index in range(SCANS):
        (turn, place), (turns, places) = (
            room.pose_at(np.array(0.1 * index)),
            room.pose_at(0.1 * index + sweep(index)["time"]),
        )
        rigid = turn.inv().apply(turns.apply(xyz_of(sweep(index))) + places - place)
        structured(rigid, [*XYZ, ("intensity", "f4")]).tofile(sequence / f"velodyne/{index:06d}.bin")
        poses[index, :3] = np.c_[turn.as_matrix(), place]
    np.savetxt(sequence / "times.txt", 0.1 * np.arange(SCANS))
    (sequence / "calib.txt").write_text("Tr: " + " ".join(map(str, T_camera_lidar[:3].ravel())))
    written = np.loadtxt(run(sequence).out / "trajectory_kitti_camera.txt").reshape(-1, 3, 4)
    np.testing.assert_allclose(written, (T_camera_lidar @ poses @ np.linalg.inv(T_camera_lidar))[:, :3], atol=0.02)
    assert_mentions(info(sequence), "trajectory_kitti_camera.txt")
