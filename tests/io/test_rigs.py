"""Several LiDARs and wheel odometry, from the recording to the result folder, and the same way through Python."""

import numpy as np
import pytest
import ros_writers as ros
import tharsis
import yaml
from cloud_writers import PERIOD_NS, START_NS, XYZ, structured, xyz_of
from room import SCANS, STAMPS, info, run, sweep
from scipy.spatial.transform import Rotation

REAR = [-0.4, 0.1, 0.2, 0, 0, 0.96, 0.28]
BOTH = ("-t", "/front", "-t", "/rear")
LINKS = [("base_link", "front", [0.2, 0, 1, 0, 0, 0, 1]), ("front", "rear", REAR)]


def front(index, stamp_ns=None):
    """Looks ahead, at 10 Hz, with times in seconds."""
    points = sweep(index)
    return ros.cloud(stamp_ns or STAMPS[index], points[points["x"] > -2], "/front", "front")


def rear(index, late_ns=0):
    """Looks back, at 20 Hz, with absolute times in nanoseconds."""
    for half in (0, 1):
        points = sweep(index)[(sweep(index)["x"] < 2) & (sweep(index)["time"] // 0.05 == half)]
        xyz = Rotation.from_quat(REAR[3:]).inv().apply(xyz_of(points) - REAR[:3])
        times_ns = STAMPS[index] + late_ns + np.round(points["time"] * 1e9).astype(np.int64)
        cloud = structured(xyz, [*XYZ, ("timestamp", "<u8")], timestamp=times_ns)
        yield ros.cloud(times_ns.min(), cloud, "/rear", "rear")


@pytest.fixture
def bag(tmp_path):
    def write(firsts=range(SCANS), seconds=range(SCANS), more=(), links=LINKS, container="mcap-none-cdr"):
        messages = [*map(front, firsts), *(cloud for index in seconds for cloud in rear(index)), *more]
        return ros.write_bag(tmp_path / "rig", ros.in_order([ros.tf(START_NS, links), *messages]), container, 10**6)

    return write


def silences(result):
    return [event["text"].split(" gives")[0] for event in result.summary["events"] if event["kind"] == "lidar_silent"]


def test_two_lidars_give_a_pose_for_each_scan_of_the_first_and_the_same_in_python(bag):
    path = bag()
    result = run(path, *BOTH)
    result.assert_tracked()
    assert result.warnings == [] and "/rear at [-0.4, 0.1, 0.2, " in info(path, *BOTH)

    recording, odometry = tharsis.Recording(path, {"input.topic": "/front,/rear"}), tharsis.Odometry()
    assert [odometry.add_lidar(lidar) for lidar in recording.other_lidars] == [0]
    for measured in recording:
        for lidar, scan in measured.other_scans:
            odometry.add_other_scan(lidar, scan)
        estimate = odometry.add_scan(measured.scan)
    np.testing.assert_allclose(estimate.pose[:3, 3], result.poses[-1, 1:4], atol=1e-6)
    assert estimate.points > len(measured.scan.points) and odometry.other_lidars()[0].name == "/rear"


@pytest.mark.parametrize(
    ("firsts", "seconds", "silent"),
    [
        (range(11), range(SCANS), ["the first LiDAR"]),
        ([*range(12), *range(18, SCANS)], range(SCANS), ["the first LiDAR"]),
        (range(SCANS), range(11), ["/rear"]),
    ],
)
def test_the_others_carry_on_when_one_stops(bag, firsts, seconds, silent):
    result = run(bag(firsts, seconds), *BOTH)
    assert len(result.poses) >= SCANS and set(result.rows["status"][:SCANS]) == {"ok"}
    assert result.error_m() < 0.015 and silences(result) == silent


def test_the_others_stand_in_for_a_stray_scan_but_not_for_a_lidar_that_ends_a_little_sooner(bag):
    stray = front(14, STAMPS[14] + 30 * PERIOD_NS)
    stray.log_ns = front(14).log_ns
    result = run(bag([*range(14), *range(15, 21)], more=[stray]), *BOTH)
    assert silences(result) == ["the first LiDAR"] and len(result.poses) == 21 and result.error_m() < 0.01


@pytest.mark.parametrize("late_ns", [-(10**12), 10**12])
def test_a_lidar_on_another_clock_is_reported(bag, late_ns):
    clouds = [cloud for index in range(SCANS) for cloud in rear(index, late_ns)]
    result = run(bag(seconds=[], more=clouds), *BOTH)
    result.assert_tracked(0.03)
    assert silences(result) == ["/rear"]


def test_missing_extrinsics_name_both_frames_and_a_written_calibration_gives_them(bag, command):
    written = run(bag(), *BOTH).out / "calibration.yaml"
    np.testing.assert_allclose(yaml.safe_load(written.read_text())["T_lidar_other"]["/rear"], REAR, atol=1e-6)
    kept = written.rename(written.parent.parent / "kept.yaml")
    path = bag(links=LINKS[:1], container="ros1-none")
    assert "no tf links the LiDAR's frame 'front' to 'rear'" in command("run", path, *BOTH, code=1).stderr
    run(path, *BOTH, "--set", f"input.calibration={kept}").assert_tracked()
    assert "named twice" in command("run", path, "-t", "/rear", "-t", "rear", code=1).stderr


def wheels(stamp_ns, kind, topic="/wheels", frame="base_link"):
    vectors = {"linear": ros.geometry("Vector3", (1.5, -0.25, 9)), "angular": ros.geometry("Vector3", (9, 9, 0.5))}
    twist = ("geometry_msgs/msg/Twist", vectors)
    uncertain = ("geometry_msgs/msg/TwistWithCovariance", {"twist": twist, "covariance": np.ones(36)})
    values = {"header": ros.header(stamp_ns, frame), "twist": twist if kind.endswith("/TwistStamped") else uncertain}
    if kind.endswith("Odometry"):
        parts = {"position": ros.geometry("Point", (3, 4, 5)), "orientation": ros.geometry("Quaternion", (0, 0, 1, 0))}
        pose = {"pose": ("geometry_msgs/msg/Pose", parts), "covariance": np.ones(36)}
        values |= {"header": ros.header(stamp_ns, "odom"), "child_frame_id": frame}
        values["pose"] = ("geometry_msgs/msg/PoseWithCovariance", pose)
    return ros.Message(topic, kind, stamp_ns, values)


ODOMETRY, TWIST = "nav_msgs/msg/Odometry", "geometry_msgs/msg/TwistStamped"


@pytest.mark.parametrize("container", ["ros1-none", "mcap-none-cdr"])
@pytest.mark.parametrize("kind", [ODOMETRY, TWIST, "geometry_msgs/msg/TwistWithCovarianceStamped"])
def test_wheels_are_read_from_each_type_with_their_tf(bag, container, kind):
    stamps = [START_NS + 25_000_000 * index for index in range(8)]
    more = [*(wheels(stamp, kind) for stamp in stamps), wheels(START_NS, TWIST, "/cmd_vel")]
    recording = tharsis.Recording(bag(range(2), [], more, container=container), {"input.wheels": True})
    np.testing.assert_allclose(recording.T_wheels_lidar[:3, 3], [0.2, 0, 1])
    read = [measured.wheels for measured in recording]
    assert np.concatenate([samples.stamps_ns for samples in read]).tolist() == stamps
    np.testing.assert_allclose(read[0].twists[0], [1.5, -0.25, 0.5])
    np.testing.assert_allclose(read[0].odometers[0], [3, 4, np.pi] if kind == ODOMETRY else [np.nan] * 3)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([], "leave out --wheels"),
        ([wheels(START_NS, TWIST), wheels(START_NS, ODOMETRY, "/ekf")], "input.wheel_topic"),
        ([wheels(START_NS, ODOMETRY, frame="chassis")], "no tf links the LiDAR's frame 'front' to 'chassis'"),
    ],
)
def test_wheels_that_cannot_be_used_are_an_error(bag, command, more, words):
    assert words in command("run", bag(range(2), [], more), "--wheels", code=1).stderr


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{},1.5,0.25,0.5"),
        ("#timestamp [ns],v_x [m/s],v_y [m/s],w_z [rad/s]", "{},1.5,0.25,0.5"),
        ("wz;vy;vx;time", "0.5;0.25;1.5;{}"),
    ],
)
def test_a_folder_has_its_wheels_in_a_table(tmp_path, command, header, row):
    for stamp in STAMPS[:2]:
        (tmp_path / f"{stamp}.bin").write_bytes(np.c_[xyz_of(sweep(0)), np.zeros(4800)].astype("<f4").tobytes())
    assert "add a wheels.csv" in command("run", tmp_path, "--wheels", code=1).stderr
    (tmp_path / "wheels.csv").write_text("\n".join([header, *map(row.format, STAMPS[:2]), ""]))
    assert "T_base_lidar" in command("run", tmp_path, "--wheels", code=1).stderr
    (tmp_path / "calibration.yaml").write_text("T_base_lidar: [0.4, 0, 1.8, 0, 0, 0, 1]\n")
    assert "--preset paper" in command("run", tmp_path, "--wheels", "--preset", "paper", code=2).stderr

    recording, odometry = tharsis.Recording(tmp_path, {"input.wheels": True}), tharsis.Odometry()
    measured = next(recording)
    assert measured.wheels.twists.tolist() == [[1.5, 0.25, 0.5]]
    with pytest.raises(ValueError, match="extrinsics"):
        odometry.add_wheels(measured.wheels)
    odometry.set_wheel_mounting(recording.T_wheels_lidar)
    with pytest.raises(ValueError, match="shaped"):
        odometry.add_wheels(START_NS, [1.0, 0.0])
