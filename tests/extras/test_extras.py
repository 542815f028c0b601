"""The readers and the viewer that need a vendor's package."""

import json
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import laspy
import numpy as np
import pytest
import tharsis
import velodyne_decoder
from rosbags import rosbag1, rosbag2, typesys

SAMPLES = Path(__file__).resolve().parents[3] / "shared/samples"
OUSTER = SAMPLES / "pcap/OS-1-128_v2.3.0_1024x10_lb_n3.pcap"
VLP16 = SAMPLES / "pcap/sample_velodyne_vlp16_gps.pcap"
DEFINITIONS = {
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header\nvelodyne_msgs/VelodynePacket[] packets",
}
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason=f"{SAMPLES} is not there")


@pytest.fixture
def program():
    return [sys.executable, "-m", "tharsis"]


def scans_of(source, options=None):
    return [measured.scan for measured in tharsis.Recording(source, options)]


@needs_samples
def test_an_ouster_capture_moves_as_its_vendors_estimate_does():
    result = tharsis.run(OUSTER)
    trajectory, summary = result.trajectory, result.summary
    vendor = tharsis.read_trajectory(OUSTER.with_name(OUSTER.stem + "_poses_kitti.txt")).poses
    assert summary["scans"] == 3 and summary["imu"]
    np.testing.assert_allclose(trajectory.poses[:, :3, 3], vendor[:, :3, 3], atol=0.06)

    recording = tharsis.Recording(OUSTER)
    first = next(recording)
    scan, imu = first.scan, first.imu
    assert scan.stamp_ns == 991587364520 and 0.099 < scan.times_s.max() < 0.101
    assert np.linalg.norm(imu.acceleration, axis=1).mean() == pytest.approx(10, abs=1.5)
    np.testing.assert_allclose(recording.T_lidar_imu[:3, 3], [0.006253, -0.011775, 0.007645])


@needs_samples
def test_an_osf_file_gives_the_captures_scans(tmp_path):
    from ouster.sdk import open_source, osf

    source = open_source(str(OUSTER))
    with osf.Writer(str(tmp_path / "a.osf"), source.sensor_info[0]) as writer:
        for frames in source:
            writer.save(0, frames[0])
    for ours, expected in zip(scans_of(tmp_path / "a.osf", {"input.skip_scans": 1}), scans_of(OUSTER)[1:], strict=True):
        np.testing.assert_equal(vars(ours), vars(expected))


@needs_samples
@pytest.mark.parametrize(("name", "count"), [("hdl32", 3), ("vlp16_gps", 4)])
def test_a_velodyne_capture_is_read_and_tracked(command, tmp_path, name, count):
    path = SAMPLES / f"pcap/sample_velodyne_{name}.pcap"
    for scan, (_, points) in zip(scans_of(path), velodyne_decoder.read_pcap(str(path)), strict=True):
        np.testing.assert_array_equal(scan.points, points[:, :3])
        np.testing.assert_allclose(scan.times_s, points[:, velodyne_decoder.PointField.time], atol=1e-7)
    command("run", path, "--out", "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["scans"] == count
    assert f"Scans         {count}" in command("info", path).stdout


@needs_samples
@pytest.mark.parametrize("ros", [1, 2])
def test_a_bag_of_velodyne_packets_gives_the_captures_points_with_its_imu(command, tmp_path, ros):
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros == 1 else typesys.Stores.ROS2_HUMBLE)
    for name, text in DEFINITIONS.items():
        store.register(typesys.get_types_from_msg(text, name))

    def make(kind, *fields):
        return store.types["/msg/".join(kind.split("/"))](*fields)

    def header(seconds, frame):
        stamp = make("builtin_interfaces/Time", *divmod(round(seconds * 1e9), 10**9))
        return make("std_msgs/Header", *[0] * (ros == 1), stamp, frame)

    packets = [(stamp, data) for stamp, data in velodyne_decoder.util.iter_pcap(str(VLP16)) if len(data) == 1206]
    still, up, none = make("geometry_msgs/Vector3", 0, 0, 0), make("geometry_msgs/Vector3", 0, 0, 9.8), np.zeros(9)
    level, path = make("geometry_msgs/Quaternion", 0, 0, 0, 1), tmp_path / ("a.bag" if ros == 1 else "a")
    with rosbag1.Writer(path) if ros == 1 else rosbag2.Writer(path) as writer:
        scan_topic = writer.add_connection("/packets", "velodyne_msgs/msg/VelodyneScan", typestore=store)
        imu_topic = writer.add_connection("/imu", "sensor_msgs/msg/Imu", typestore=store)
        serialize = store.serialize_ros1 if ros == 1 else store.serialize_cdr
        for first in range(0, len(packets), 76):
            part, head = packets[first : first + 76], header(packets[first][0], "velodyne")
            rows = [
                make("velodyne_msgs/VelodynePacket", header(t, "").stamp, np.frombuffer(data, "u1")) for t, data in part
            ]
            scan = make("velodyne_msgs/VelodyneScan", head, rows)
            imu = make("sensor_msgs/Imu", head, level, none, still, none, up, none)
            for topic, message in ((scan_topic, scan), (imu_topic, imu)):
                writer.write(topic, round(part[0][0] * 1e9), serialize(message, message.__msgtype__))

    scans, imu = zip(*((measured.scan, measured.imu) for measured in tharsis.Recording(path)), strict=True)
    ours, expected = (np.concatenate([scan.points for scan in found]) for found in (scans, scans_of(VLP16)))
    np.testing.assert_allclose(ours, expected, atol=0.05)
    assert all(0.05 < np.ptp(scan.times_s) < 0.11 for scan in scans)
    assert np.concatenate([samples.acceleration for samples in imu]).tolist() == [[0, 0, 9.8]] * len(scans)
    assert f"Scans         {len(scans)}" in command("info", path).stdout


def test_velodyne_packets_in_a_bag_of_version_9(command, tmp_path):
    """Two turns of a VLP-16 in a sphere of 10 m, in an MCAP as Jazzy writes it."""

    def record(op, *parts):
        return struct.pack("<BQ", op, len(b"".join(parts))) + b"".join(parts)

    def text(string):
        return struct.pack("<I", len(string)) + string

    def packet(index):
        offset_ns, azimuths = index * 1_327_104, ((12 * index + block) * 40 % 36000 for block in range(12))
        blocks = b"".join(
            b"\xff\xee" + struct.pack("<H", azimuth) + struct.pack("<HB", 5000, 9) * 32 for azimuth in azimuths
        )
        return struct.pack("<iI", 1700000000, offset_ns) + blocks + struct.pack("<IBB", offset_ns // 1000, 0x37, 0x22)

    content = record(1, text(b"ros2"), text(b""))
    content += record(3, b"\1\0", text(b"velodyne_msgs/msg/VelodyneScan"), text(b"ros2msg"), text(b""))
    content += record(4, b"\1\0\1\0", text(b"/velodyne_packets"), text(b"cdr"), text(b""))
    for turn in range(2):
        head = b"\0\1\0\0" + struct.pack("<iI", 1700000000, turn * 10**8) + text(b"top\0") + struct.pack("<I", 75)
        packets = b"\0\0".join(packet(75 * turn + index) for index in range(75))
        content += record(5, struct.pack("<HIQQ", 1, turn, turn * 10**8, 0), head, packets)
    (tmp_path / "bag").mkdir()
    ending = record(15, bytes(4)) + record(2, bytes(20))
    (tmp_path / "bag/bag_0.mcap").write_bytes(b"\x89MCAP0\r\n" + content + ending + b"\x89MCAP0\r\n")
    (tmp_path / "bag/metadata.yaml").write_text(
        "rosbag2_bagfile_information:\n  version: 9\n  storage_identifier: mcap\n  relative_file_paths: [bag_0.mcap]\n"
    )
    first, second = scans_of(tmp_path / "bag")
    assert len(first.points) == 75 * 12 * 32 and second.end_ns - first.end_ns == pytest.approx(75 * 1_327_104, rel=1e-3)
    np.testing.assert_allclose(np.linalg.norm(second.points, axis=1), 10, atol=0.01)
    assert "Scans         2" in command("info", "bag").stdout


@pytest.mark.parametrize("suffix", ["las", "LAZ"])
def test_a_folder_of_las_scans_follows_the_rules_of_any_folder(hall, tmp_path, suffix):
    for index, scan in enumerate(scans_of(hall, {"input.max_scans": 12})):
        las = laspy.create(point_format=1, file_version="1.2")
        las.header.scales = [1e-4] * 3
        las.x, las.y, las.z = scan.points.T.astype(float)
        las.gps_time = 1e-9 * scan.stamp_ns + scan.times_s.astype(float)
        las.write(tmp_path / f"{index}.{suffix}")
    for name in ("imu.csv", "truth.tum"):
        shutil.copy(hall / name, tmp_path)
    summary = tharsis.run(tmp_path, threads=2).summary
    assert summary["scans"] == 12 and summary["imu"] and summary["errors"]["ate_m"] < 0.01

    cut = tmp_path / f"5.{suffix}"
    cut.write_bytes(cut.read_bytes()[: 227 + 28 * 1000])
    with pytest.raises(tharsis.InputError, match=f"5.{suffix}: cannot be read"):
        tharsis.run(tmp_path, threads=2)


@needs_samples
@pytest.mark.filterwarnings("ignore::tharsis.TharsisWarning")
@pytest.mark.parametrize("name", ["simple.las", "simple.laz"])
def test_the_las_samples_are_read(name):
    [scan] = scans_of(SAMPLES / "las" / name)
    np.testing.assert_array_equal(scan.points, laspy.read(SAMPLES / "las" / name).xyz.astype(np.float32))


def test_the_dense_map_as_las_holds_the_points_of_the_ply(command, tmp_path):
    options = {"input.max_scans": 12}
    for name in ("a.ply", "a.las"):
        tharsis.run(None, options, cloud=tmp_path / name)
    command("demo", "--set", "input.max_scans=12", "--out", "out", "--cloud=a.laz")
    expected = np.frombuffer((tmp_path / "a.ply").read_bytes().partition(b"end_header\n")[2], "<f4").reshape(-1, 3)
    assert len(expected) > 10000 and sorted(os.listdir(tmp_path)) == ["a.las", "a.laz", "a.ply", "out"]
    for name in ("a.las", "a.laz"):
        np.testing.assert_allclose(laspy.read(tmp_path / name).xyz, expected, atol=0.00051, rtol=0)


@pytest.mark.parametrize("name", ["a.pcap", "a.osf", "a.las"])
def test_a_damaged_file_is_named_in_one_line(command, tmp_path, name):
    (tmp_path / name).write_bytes(b"nonsense" * 100)
    assert command("run", name, code=1).stderr.splitlines()[-1].startswith(f"error: {name}: ")
    assert os.listdir(tmp_path) == [name]


def test_the_view_is_saved_to_a_file(command, tmp_path):
    (tmp_path / "home").mkdir()
    private = {"HOME": tmp_path / "home", "XDG_CONFIG_HOME": tmp_path / "home", "XDG_DATA_HOME": tmp_path / "home"}
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name} | private
    rerun = Path(sys.executable).with_name("rerun")
    subprocess.run([rerun, "analytics", "disable"], env=environment, check=True)

    command("demo", "--view", "demo.rrd", "--set", "input.max_scans=15", env=environment)
    content = subprocess.check_output([rerun, "rrd", "print", tmp_path / "demo.rrd"], env=environment, text=True)
    assert all(
        entity in content for entity in ("odom/lidar/scan", "odom/surfels", "odom/path/0", "health/speed", "status")
    )
    assert "FILE.rrd" in command("demo", "--view", code=1, env=environment).stderr
