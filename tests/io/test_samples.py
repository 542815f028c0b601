"""Files of other people's software give the same as independent readers."""

import tarfile

import numpy as np
import plyfile
import pypcd4
import pytest
import ros_writers as ros
from cloud_writers import xyz_of
from dump import SAMPLES, assert_mentions, needs_samples, only, read, refusal
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

pytestmark = needs_samples


def unpack(name, folder):
    with tarfile.open(SAMPLES / name) as archive:
        archive.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    return folder


def points_of(message):
    layout = {
        "names": [entry.name for entry in message.fields],
        "formats": [ros.DATATYPES[entry.datatype - 1] for entry in message.fields],
        "offsets": [entry.offset for entry in message.fields],
        "itemsize": message.point_step,
    }
    return message.data.view(layout)


def assert_same_clouds(dump, messages):
    assert dump.stamps == [message.header.stamp.sec * 10**9 + message.header.stamp.nanosec for message in messages]
    for points, message in zip(dump.points, messages, strict=True):
        assert points.tobytes() == xyz_of(points_of(message)).tobytes()


def assert_same_times(dump, index, expected_s):
    is_return = np.isfinite(dump.points[index]).all(axis=1) & dump.points[index].any(axis=1)
    np.testing.assert_allclose(dump.times[index][is_return], expected_s[is_return], atol=1e-6)


def clouds_by_rosbags(path):
    with AnyReader([path], default_typestore=ros.store("cdr")) as reader:
        connections = [connection for connection in reader.connections if connection.msgtype == ros.CLOUD]
        return [reader.deserialize(data, ros.CLOUD) for _, _, data in reader.messages(connections)]


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("pcd/*")), ids=lambda path: path.name)
def test_pcd_equals_pypcd4(path, tmp_path):
    # pypcd4 knows only version 0.7, whose layout is the same.
    copy = tmp_path / path.name
    copy.write_bytes(path.read_bytes().replace(b"VERSION .5", b"VERSION .7", 1))
    np.testing.assert_array_equal(only(read(path).points), xyz_of(pypcd4.PointCloud.from_path(copy).pc_data))


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("ply/*")), ids=lambda path: path.name)
def test_ply_equals_plyfile(path):
    np.testing.assert_array_equal(only(read(path).points), xyz_of(plyfile.PlyData.read(path)["vertex"]))


def test_pcds_with_absolute_times_are_stamped_by_them():
    paths = sorted(SAMPLES.glob("pcd/2022-*"))
    dump = read(*paths)
    for index, path in enumerate(paths):
        times = pypcd4.PointCloud.from_path(path).pc_data["timestamp"]
        assert dump.stamps[index] / 1e9 == pytest.approx(times.min(), abs=1e-4)
        assert_same_times(dump, index, times - dump.stamps[index] / 1e9)


def test_luminar_bag_equals_rosbags():
    path = SAMPLES / "bags/luminar-lz4.bag"
    dump, messages = read(path), clouds_by_rosbags(path)
    assert_same_clouds(dump, messages)
    for index, points in enumerate(map(points_of, messages)):
        times_ns = points["time_sec"].astype(np.int64) * 10**9 + points["time_nsec"]
        assert_same_times(dump, index, (times_ns - dump.stamps[index]) / 1e9)


def test_ouster_mcap_equals_mcap():
    path = SAMPLES / "bags/ouster-os1-64.mcap"
    with path.open("rb") as file:
        records = make_reader(file).iter_messages(["/os1_cloud_node/points"])
        messages = [ros.store("ros1").deserialize_ros1(message.data, ros.CLOUD) for _, _, message in records]
    dump = read(path)
    assert_same_clouds(dump, messages)
    assert_same_times(dump, 1, points_of(messages[1])["t"] / 1e9)
    np.testing.assert_allclose(dump.T_lidar_imu[:3, :3], np.diag([-1, -1, 1]), atol=1e-9)
    assert_mentions(only(dump.warnings), "IMU", "another clock")


def test_rosbag2_folder_equals_rosbags(tmp_path):
    bag = only(unpack("bags/rosbag2-depth-camera.tar.xz", tmp_path).iterdir())
    assert_same_clouds(read(bag), clouds_by_rosbags(bag))


def test_bare_cdr_message_equals_rosbags(tmp_path):
    data = (SAMPLES / "bags/pointcloud2.cdr").read_bytes()
    message = ros.Message("/points", ros.CLOUD, 0, {})
    message.serialize = lambda _: data
    dump = read(ros.write_bag(tmp_path / "bag", [message], "mcap-none-cdr"))
    cloud = ros.store("cdr").deserialize_cdr(data, ros.CLOUD)
    assert_same_clouds(dump, [cloud])
    assert_same_times(dump, 0, points_of(cloud)["timestamp"] - dump.stamps[0] / 1e9)


@pytest.mark.parametrize("name", ["example-bz2.bag", "example-lz4.bag", "tf-only-db3"])
def test_bags_without_clouds_list_their_topics(name):
    path = SAMPLES / "bags" / name
    error, description = refusal(path), read(path, mode="describe").description
    with AnyReader([path], default_typestore=ros.store("cdr")) as reader:
        for topic, info in reader.topics.items():
            assert_mentions(error, name, "no point clouds", topic)
            assert description.split(f"  {topic} (")[1].split()[3] == str(info.msgcount)


def test_empty_bag_says_so():
    assert_mentions(refusal(SAMPLES / "bags/no-messages.bag"), "no-messages.bag", "no whole message")


def test_kitti_raw_drive(tmp_path):
    drive = only(unpack("kitti/raw-0009.tar.xz", tmp_path).glob("*/*_sync"))
    # Frames 177 to 180 are missing from this drive, and their lines are blank.
    (drive / "velodyne_points/data/0000000009.bin").rename(drive / "velodyne_points/data/0000000181.bin")
    dump = read(drive, gnss=True)
    lines = (drive / "velodyne_points/timestamps.txt").read_text().splitlines()
    assert dump.stamps == [np.datetime64(lines[index], "ns").astype(int) for index in [*range(9), 181]]
    scan = np.fromfile(drive / "velodyne_points/data/0000000003.bin", "<f4").reshape(-1, 4)
    np.testing.assert_array_equal(np.column_stack([dump.points[3], dump.intensities[3]]), scan)

    oxts = np.array([np.loadtxt(path) for path in sorted(drive.glob("oxts/data/*"))])
    np.testing.assert_array_equal(dump.imu[0]["values"][0], oxts[0, [17, 18, 19, 11, 12, 13]])
    np.testing.assert_array_equal(dump.gnss[0]["position"][0], oxts[0, :3])
    np.testing.assert_allclose(dump.p_lidar_gnss, [-0.8086759, 0.3195559, -0.7997231])
    # The truth, moved back to the IMU, agrees with the velocities and angles that the OXTS measured.
    T_world_imu = dump.truth_poses @ dump.T_lidar_imu
    velocity = np.gradient(T_world_imu[:, :2, 3], dump.truth_stamps / 1e9, axis=0)
    assert np.median(np.abs(velocity - oxts[:, [7, 6]])) < 0.2
    np.testing.assert_allclose(T_world_imu[:, :3, :3], Rotation.from_euler("xyz", oxts[:, 3:6]).as_matrix(), atol=1e-9)
    assert_mentions(refusal(drive.parent), drive.name)


def test_kitti_odometry_poses_are_moved_to_the_lidar(tmp_path):
    sequence = unpack("kitti/odometry-04-text.tar.xz", tmp_path) / "sequences/04"
    (sequence / "velodyne").mkdir()
    for index in (0, 1, 5):
        np.ones((3, 4), "<f4").tofile(sequence / f"velodyne/{index:06d}.bin")
    dump = read(sequence)
    np.testing.assert_allclose(np.array(dump.stamps) / 1e9, np.loadtxt(sequence / "times.txt")[[0, 1, 5]])
    # The car drives straight ahead: along z for the camera, and along x for the LiDAR.
    in_camera = np.loadtxt(tmp_path / "poses/04.txt")[-1, 3::4]
    np.testing.assert_allclose(dump.truth_poses[-1, 0, 3], in_camera[2], rtol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(dump.truth_poses[-1, :3, 3]), np.linalg.norm(in_camera), rtol=1e-4)
