"""Message layouts, the choice of topics, tf, and the description of a bag."""

import numpy as np
import pytest
import ros_writers as ros
from cloud_writers import PERIOD_NS, START_NS, XYZ, random_sweep, regular_stamps, structured, xyz_of
from dump import assert_mentions, only, read, refusal
from scipy.spatial.transform import Rotation

SWEEP = random_sweep(0, 60)
CLOUD = ros.cloud(START_NS, SWEEP)
LIDAR_POSE = [0.5, 0, 1, 0, 0, 0.6, 0.8]
IMU_POSE = [0, 0.25, 0, 0.8, 0, 0, 0.6]


@pytest.fixture(params=["ros1-none", "mcap-none-cdr"])
def bag(request, tmp_path):
    return lambda *messages: ros.write_bag(tmp_path / f"bag{len(list(tmp_path.iterdir()))}", messages, request.param)


def matrix(pose):
    return np.block([[Rotation.from_quat(pose[3:]).as_matrix(), np.c_[pose[:3]]], [0, 0, 0, 1]])


def test_any_layout_type_padding_and_byte_order(bag):
    rng = np.random.default_rng(0)
    xyz, clouds = rng.integers(1, 100, (60, 3)), []
    for index in range(60):
        names = rng.permutation(["x", "y", "z", "intensity", "ring", "time"]).tolist()
        kinds = ["f8" if name == "time" else rng.choice(ros.DATATYPES) for name in names]
        ends = np.cumsum([int(kind[1]) + rng.integers(0, 4) for kind in kinds]).tolist()
        layout = {"names": names, "formats": ["<>"[index % 2] + kind for kind in kinds], "offsets": [0, *ends[:-1]]}
        points = structured(xyz, layout | {"itemsize": ends[-1]}, intensity=np.arange(60), time=SWEEP["time"])
        shape = {"height": int(rng.choice([1, 4])), "row_padding": int(rng.integers(0, 9))}
        # Its length shifts the alignment of all that follows.
        frame = "l" + "\0" * (index % 8)
        clouds.append(ros.cloud(START_NS + index * PERIOD_NS, points, frame=frame, **shape))
    dump = read(bag(*clouds))
    np.testing.assert_array_equal(dump.points, [xyz] * 60)
    np.testing.assert_array_equal(dump.intensities, [np.arange(60)] * 60)
    np.testing.assert_array_equal(dump.times, [SWEEP["time"]] * 60)


def test_big_endian_cdr(tmp_path):
    messages = [ros.imu(START_NS, range(6)), ros.livox(START_NS, xyz_of(SWEEP), range(0, 60_000_000, 1_000_000))]
    little = read(ros.write_bag(tmp_path / "little", messages, "mcap-none-cdr"))
    for message in messages:
        message.serialize = lambda _, data=message.serialize("cdr", little_endian=False): data  # noqa: B008
    assert read(ros.write_bag(tmp_path / "big", messages, "mcap-none-cdr")).content() == little.content()


@pytest.mark.parametrize("slip", [{"row_step": 0}, {"row_step": 960}, {"width": 0}], ids=str)
def test_sloppy_sizes_whose_meaning_is_plain(bag, slip):
    np.testing.assert_array_equal(only(read(bag(ros.cloud(START_NS, SWEEP, height=4, **slip))).points), xyz_of(SWEEP))


@pytest.mark.parametrize(
    ("slip", "cause"), [({"width": 61}, "cut short"), ({"point_step": 8}, "outside"), ({"fields": []}, "x, y and z")]
)
def test_a_malformed_cloud_is_named(bag, slip, cause):
    assert_mentions(refusal(bag(ros.cloud(START_NS, SWEEP, **slip))), "bag0", "/points", cause)


def test_an_empty_cloud_is_an_empty_scan(bag):
    empty = ros.cloud(START_NS - PERIOD_NS, np.zeros(0, XYZ), fields=[], point_step=0)
    assert [len(points) for points in read(bag(empty, CLOUD)).points] == [0, 60]


@pytest.mark.parametrize("package", ["livox_ros_driver", "livox_ros_driver2"])
@pytest.mark.parametrize(("timebase_ns", "shift_s"), [(START_NS, 0), (START_NS - 20_000_000, -0.02), (12345, 0)])
def test_livox(bag, package, timebase_ns, shift_s):
    dump = read(bag(ros.livox(START_NS, xyz_of(SWEEP), SWEEP["time"].astype(float) * 1e9, package, timebase_ns)))
    np.testing.assert_array_equal(only(dump.points), xyz_of(SWEEP))
    np.testing.assert_allclose(only(dump.times), SWEEP["time"] + shift_s, atol=2e-8)
    assert (dump.stamps, set(only(dump.intensities))) == ([START_NS], {7})


def test_only_stamps_that_were_never_set_give_way_to_the_bags(bag):
    clouds = [ros.cloud(stamp, SWEEP) for stamp in regular_stamps(3, 0)]
    assert read(bag(*clouds)).stamps == regular_stamps(3, 0)
    for cloud in clouds:
        cloud.values["header"] = ros.header(0, "lidar")
    dump = read(bag(*clouds))
    assert dump.stamps == [cloud.log_ns for cloud in clouds]
    assert_mentions(only(dump.warnings), "stamps are zero")


def test_several_cloud_topics_or_a_wrong_one(bag):
    path = bag(CLOUD, ros.cloud(START_NS + 1, SWEEP, "/rear/points"), ros.imu(START_NS, range(6)))
    listed = ("/points (sensor_msgs/PointCloud2)", "/rear/points (sensor_msgs/PointCloud2)")
    assert_mentions(refusal(path), "--topic", *listed)
    assert_mentions(refusal(path, topic="/pionts"), "/pionts", *listed)
    assert_mentions(refusal(path, topic="/imu"), "/imu (sensor_msgs/Imu)", *listed)
    assert read(path, topic="rear/points").stamps == [START_NS + 1]


def test_raw_packets(bag):
    error = refusal(bag(ros.packets(START_NS), ros.imu(START_NS, range(6))))
    assert_mentions(error, "/velodyne_packets", "velodyne_msgs/VelodyneScan", "velodyne_pointcloud", "/imu")


def test_several_imus(bag):
    imus = [ros.imu(START_NS, [index] * 6, topic) for index, topic in enumerate(["/camera/imu", "/ouster/imu"])]
    path = bag(ros.cloud(START_NS, SWEEP, "/ouster/points"), *imus)
    dump = read(path)
    assert only(dump.imu)["values"].tolist() == [[1] * 6]
    assert_mentions(only(dump.warnings), "/ouster/imu is used", "/camera/imu")
    assert only(read(path, imu_topic="/camera/imu").imu)["values"].tolist() == [[0] * 6]
    assert read(bag(CLOUD, *imus)).T_lidar_imu is None
    assert_mentions(refusal(path, imu_topic="/imu"), "/camera/imu")


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_extrinsics_come_from_tf_even_if_it_is_late(bag, topic):
    links = [("/base_link", "mast", IMU_POSE), ("mast", "/lidar", LIDAR_POSE), ("base_link", "imu", IMU_POSE)]
    fixes = [ros.fix(START_NS, (49.0, 8.0, 100.0), (1, 2, 3), status) for status in (-1, 0)]
    antenna = ros.tf(START_NS, [("lidar", "antenna", [1, 2, 3, 0, 0, 0, 1])], topic)
    path = bag(ros.imu(START_NS, range(6), frame="imu"), *fixes, CLOUD, ros.tf(START_NS, links, topic), antenna)
    dump = read(path, base_frame="base_link", gnss=True)
    np.testing.assert_allclose(dump.T_base_lidar, matrix(IMU_POSE) @ matrix(LIDAR_POSE), atol=1e-12)
    np.testing.assert_allclose(dump.T_lidar_imu, np.linalg.inv(matrix(LIDAR_POSE)), atol=1e-12)
    assert (dump.p_lidar_gnss.tolist(), dump.warnings) == ([1, 2, 3], [])
    assert only(dump.gnss)["position"].tolist() == [[49, 8, 100]]
    np.testing.assert_array_equal(only(dump.gnss)["covariance"][0], np.diag([1, 2, 3]))


def test_a_missing_tf_is_never_the_identity_silently(bag, tmp_path):
    path = bag(ros.tf(START_NS, [("base_link", "wheel", IMU_POSE)]), ros.imu(START_NS, range(6), frame="imu"), CLOUD)
    assert_mentions(refusal(path, base_frame="base_link"), "'lidar'", "'base_link'")
    assert_mentions(only(read(path).warnings), "'lidar'", "'imu'", "input.calibration")
    assert_mentions(refusal(path, gnss=True), "NavSatFix")

    (tmp_path / "mounts.yaml").write_text(f"T_lidar_imu: {IMU_POSE}\nT_base_lidar: {LIDAR_POSE}\n")
    dump = read(path, base_frame="base_link", calibration=tmp_path / "mounts.yaml")
    np.testing.assert_allclose([dump.T_lidar_imu, dump.T_base_lidar], [matrix(IMU_POSE), matrix(LIDAR_POSE)])
    assert not dump.warnings


def test_a_half_of_the_imu_with_a_covariance_of_minus_one_is_absent(bag):
    halves = [
        ["orientation"],
        ["angular_velocity"],
        ["linear_acceleration"],
        ["angular_velocity", "linear_acceleration"],
    ]
    samples = [ros.imu(START_NS + index, range(6), unmeasured=names) for index, names in enumerate(halves)]
    nan = [np.nan] * 3
    np.testing.assert_array_equal(
        only(read(bag(*samples, CLOUD)).imu)["values"], [range(6), [*nan, 3, 4, 5], [0, 1, 2, *nan]]
    )


def test_a_frame_that_starts_to_move_late_is_no_base(bag):
    poses = [LIDAR_POSE] * 60 + [IMU_POSE]
    links = [ros.tf(START_NS + index * 10**9, [("odom", "lidar", pose)], "/tf") for index, pose in enumerate(poses)]
    assert_mentions(refusal(bag(CLOUD, *links), base_frame="odom"), "moves", "'lidar'", "'odom'")


def test_the_last_static_tf_holds(bag):
    first, last = (ros.tf(START_NS, [("base_link", "lidar", pose)]) for pose in (IMU_POSE, LIDAR_POSE))
    dump = read(bag(first, CLOUD, last), base_frame="base_link")
    np.testing.assert_allclose(dump.T_base_lidar, matrix(LIDAR_POSE), atol=1e-12)
    assert_mentions(only(dump.warnings), "tf_static", "lidar - base_link", "the last")
    assert not read(bag(last, CLOUD, last), base_frame="base_link").warnings


def test_an_imu_is_used_only_until_its_link_moves(bag):
    messages = []
    for index in range(20):
        stamp, pose = START_NS + index * 10**9, IMU_POSE if index < 13 else LIDAR_POSE
        messages += [ros.tf(stamp, [("imu", "lidar", pose)], "/tf"), ros.imu(stamp, range(6), frame="imu")]
        messages.append(ros.cloud(stamp, SWEEP))
    dump = read(bag(*messages))
    assert (len(dump.stamps), len(np.concatenate(dump.imu))) == (20, 13)
    assert_mentions(only(dump.warnings), "'imu'", "moves at 1700000013", "/imu is not used")


def test_frames_with_no_name_are_not_linked(bag):
    path = bag(ros.imu(START_NS, range(6), frame=""), ros.cloud(START_NS, SWEEP, frame=""))
    assert_mentions(only(read(path).warnings), "no frame_id", "input.calibration")


def test_two_frames_on_one_topic_are_not_mixed(bag):
    stamps = list(zip(regular_stamps(4), ["lidar", "rear"] * 2, strict=True))
    samples = [ros.imu(stamp - 3 * PERIOD_NS, range(6), frame=frame) for stamp, frame in stamps]
    dump = read(bag(*samples, *(ros.cloud(stamp, SWEEP, frame=frame) for stamp, frame in stamps)))
    assert (dump.stamps, len(np.concatenate(dump.imu))) == (regular_stamps(4)[::2], 2)
    for warning, topic in zip(dump.warnings, ("/imu", "/points"), strict=True):
        assert_mentions(warning, topic, "'lidar'", "'rear'")


def test_the_description_refuses_what_a_run_refuses(bag):
    path = bag(ros.cloud(START_NS, SWEEP, width=999))
    assert_mentions(read(path, mode="describe").description, "Refused", refusal(path))


def test_the_description_shows_topics_rates_fields_gaps_tf_and_point_times(bag):
    points = structured(xyz_of(SWEEP), [*XYZ, ("t", "u4")], t=SWEEP["time"] * 1e9)
    clouds = [ros.cloud(stamp, points) for index, stamp in enumerate(regular_stamps(20)) if index not in (5, 6)]
    links = ros.tf(START_NS, [("base_link", "lidar", LIDAR_POSE), ("base_link", "imu", IMU_POSE)])
    assert_mentions(
        read(bag(links, ros.imu(START_NS, range(6), frame="imu"), *clouds), mode="describe").description,
        "/points (sensor_msgs/PointCloud2",
        "18 from 1700000000.000 s to 1700000001.900 s, 10.0 Hz, 1 gap (longest 0.300 s after 1700000000.400 s)",
        "z float32 and t uint32",
        "nanoseconds, relative to the stamp: the values span 9.833e+07",
        "base_link -> lidar  static [0.5, 0, 1, 0, 0, 0.6, 0.8]",
        "lidar - base_link - imu",
    )
    assert_mentions(read(bag(ros.packets(START_NS)), mode="describe").description, "Refused", "raw packets")


def test_a_fix_whose_status_was_never_set_counts_if_it_has_a_position(bag):
    positions = [(0.0, 0.0, 0.0), (49.0, 8.0, 100.0)]
    fixes = [ros.fix(START_NS, position, (1, 2, 3), status=-2, frame="lidar") for position in positions]
    assert only(read(bag(*fixes, CLOUD), gnss=True).gnss)["position"].tolist() == [[49, 8, 100]]
