"""The same flight, recorded in other ways, gives `tharsis run` the same trajectory."""

import json
import subprocess
from dataclasses import dataclass

import numpy as np
import pypcd4
import pytest
import ros_writers as ros
from cloud_writers import XYZ, structured, write_folder, xyz_of
from dump import BUILD, assert_mentions, only
from scipy.spatial.transform import Rotation

FIRST, COUNT, PERIOD_NS = 40, 30, 100_000_000


@dataclass
class Result:
    poses: np.ndarray
    warnings: list
    statuses: list

    def distance_to(self, other):
        return np.linalg.norm(self.poses[:, 1:4] - other.poses[:, 1:4], axis=1).max()


def run(path, *flags):
    out = path.parent / f"{path.name}-out"
    subprocess.run([BUILD / "tharsis", "run", path, "--out", out, "--threads", "1", *flags], check=True)
    statuses = np.genfromtxt(out / "scans.csv", delimiter=",", names=True, dtype=None, encoding="ascii")["status"]
    warnings = json.loads((out / "summary.json").read_text())["warnings"]
    return Result(np.loadtxt(out / "trajectory.tum"), warnings, statuses.tolist())


@dataclass
class Flight:
    stamps: list
    sweeps: list
    imu: tuple

    def clouds(self):
        return list(map(ros.cloud, self.stamps, self.sweeps))

    def bag(self, path, clouds=None, imu=None, container="ros1-none"):
        samples = list(map(ros.imu, *self.imu)) if imu is None else imu
        return ros.write_bag(path / "bag", ros.in_order((clouds or self.clouds()) + samples), container)


@pytest.fixture(scope="module")
def flight(hall):
    """Three seconds in full flight, thinned to keep the bags small."""
    stamps = [round(float(line) * 1000) * 10**6 for line in (hall / "times.txt").read_text().split()][FIRST:][:COUNT]
    paths = sorted((hall / "scans").iterdir())[FIRST:][:COUNT]
    sweeps = [pypcd4.PointCloud.from_path(path).pc_data[::17] for path in paths]
    imu = np.loadtxt(hall / "imu.csv", delimiter=",", dtype=[("stamp", "i8"), ("values", "f8", 6)])
    imu = imu[(imu["stamp"] >= stamps[0] - PERIOD_NS) & (imu["stamp"] < stamps[-1] + 2 * PERIOD_NS)]
    return Flight(stamps, sweeps, (imu["stamp"].tolist(), imu["values"]))


@pytest.fixture(scope="module")
def clean(flight, tmp_path_factory):
    result = run(write_folder(tmp_path_factory.mktemp("clean") / "folder", flight.sweeps, flight.stamps, flight.imu))
    assert np.linalg.norm(result.poses[-1, 1:4]) > 1 and not result.warnings
    return result


@pytest.mark.parametrize("container", ["ros1-lz4", "mcap-zstd-cdr", "rosbag2-sqlite3-file"])
def test_a_bag_gives_the_trajectory_of_its_folder(flight, clean, container, tmp_path):
    np.testing.assert_array_equal(run(flight.bag(tmp_path, container=container)).poses, clean.poses)


def convention(name, stamp, sweep):
    """A sweep as a driver publishes it, with missed returns in that driver's way."""
    times_s = np.append(sweep["time"].astype(float), [0.03] * 3)
    missed = np.nan if name in ("velodyne", "robosense") else 0
    xyz = np.vstack([xyz_of(sweep), np.full((3, 3), missed)])
    times_ns, end = np.round(times_s * 1e9).astype(np.int64), stamp + PERIOD_NS
    if name == "livox-custom":
        return ros.livox(stamp, xyz, times_ns)
    stamp, fields = {
        "ouster": (stamp, {("t", "u4"): times_ns}),
        "velodyne": (end, {("time", "f4"): times_s - 0.1}),
        "hesai": (stamp, {("ring", "u2"): 0, ("timestamp", "f8"): stamp / 1e9 + times_s}),
        "robosense": (end, {("timestamp", "f8"): stamp / 1e9 + times_s}),
        "livox": (stamp, {("tag", "u1"): 0, ("timestamp", "f8"): stamp + times_ns}),
        "luminar": (
            end,
            {("time_sec", "u4"): (stamp + times_ns) // 10**9, ("time_nsec", "u4"): (stamp + times_ns) % 10**9},
        ),
        "milliseconds": (stamp, {("time", "f4"): times_s * 1e3}),
        "microseconds": (stamp, {("time", "f4"): times_s * 1e6}),
    }[name]
    points = structured(xyz, [*XYZ, *fields], **{field: values for (field, _), values in fields.items()})
    return ros.cloud(stamp, points)


@pytest.mark.parametrize(
    "name",
    ["ouster", "velodyne", "hesai", "robosense", "livox", "livox-custom", "luminar", "milliseconds", "microseconds"],
)
def test_each_convention_of_point_times_agrees_within_a_millimetre(flight, clean, name, tmp_path):
    clouds = [convention(name, stamp, sweep) for stamp, sweep in zip(flight.stamps, flight.sweeps, strict=True)]
    result = run(flight.bag(tmp_path, clouds))
    assert np.abs(result.poses[:, 0] - clean.poses[:, 0]).max() < 1e-6
    assert result.distance_to(clean) < 0.001 and not result.warnings


@pytest.mark.parametrize("order", ["by rows", "at random"])
def test_the_order_of_points_matters_by_under_3_cm(flight, clean, order, tmp_path):
    def keys(sweep):
        elevation = np.arctan2(sweep["z"], np.hypot(sweep["x"], sweep["y"]))
        return elevation.round(2) if order == "by rows" else np.random.default_rng(0).random(len(sweep))

    sweeps = [sweep[np.argsort(keys(sweep), kind="stable")] for sweep in flight.sweeps]
    assert run(flight.bag(tmp_path, list(map(ros.cloud, flight.stamps, sweeps)))).distance_to(clean) < 0.03


def test_epoch_seconds_in_a_float32_are_rigid_with_one_warning(flight, tmp_path):
    clouds = []
    for stamp, sweep in zip(flight.stamps, flight.sweeps, strict=True):
        clouds.append(ros.cloud(stamp, structured(xyz_of(sweep), sweep.dtype, time=stamp / 1e9 + sweep["time"])))
    path = flight.bag(tmp_path, clouds, imu=[])
    result = run(path)
    assert len([warning for warning in result.warnings if "rigid" in warning]) == 1
    np.testing.assert_array_equal(result.poses, run(path, "--set", "input.point_times=none").poses)


def test_an_empty_scan_is_predicted_and_a_repeated_one_skipped(flight, clean, tmp_path):
    clouds = flight.clouds()
    clouds[20] = ros.cloud(flight.stamps[20], flight.sweeps[20][:0])
    result = run(flight.bag(tmp_path, [*clouds, clouds[15]]))
    assert len(result.poses) == COUNT and result.statuses[20] == "predicted"
    assert np.linalg.norm(result.poses[-1, 1:4] - clean.poses[-1, 1:4]) < 0.03


@pytest.mark.parametrize("jump_s", [67, -1, -(10**8)])
def test_the_track_goes_on_through_a_jump_of_both_clocks(flight, clean, jump_s, tmp_path):
    clouds, samples = flight.clouds(), list(map(ros.imu, *flight.imu))
    for message, stamp in zip(clouds + samples, flight.stamps + flight.imu[0], strict=True):
        message.values["header"] = ros.header(stamp + jump_s * 10**9 * (stamp >= flight.stamps[15]), "lidar")
    result = run(flight.bag(tmp_path, clouds, samples))
    assert any("jump" in warning for warning in result.warnings)
    assert result.poses[-1, 0] == pytest.approx(clean.poses[-1, 0] + jump_s, rel=0, abs=1e-5)
    assert np.linalg.norm(result.poses[-1, 1:4] - clean.poses[-1, 1:4]) < 0.1


def test_an_upside_down_imu_is_right_with_tf_and_harmless_without(flight, clean, tmp_path):
    turned = flight.imu[1] * [1, -1, -1, 1, -1, -1]
    samples = [ros.imu(stamp, values, frame="imu") for stamp, values in zip(flight.imu[0], turned, strict=True)]
    mount = ros.tf(flight.stamps[0], [("lidar", "imu", [0, 0, 0, 1, 0, 0, 0])])
    for name in "ab":
        (tmp_path / name).mkdir()
    assert run(flight.bag(tmp_path / "a", imu=[mount, *samples])).distance_to(clean) < 0.001
    result = run(flight.bag(tmp_path / "b", imu=samples))
    assert_mentions(result.warnings[0], "no tf", "'imu'")
    assert result.distance_to(clean) < 0.1


def test_a_spin_on_the_spot_leaves_the_base_in_place(flight, tmp_path):
    lever_arm = np.array([0.6, 0.2, 0.3])
    world = xyz_of(flight.sweeps[0]) + lever_arm
    yaws = Rotation.from_rotvec(np.outer(0.002 * np.arange(COUNT) ** 2, [0, 0, 1]))
    seen = [structured(yaw.inv().apply(world) - lever_arm) for yaw in yaws]
    mount = ros.tf(flight.stamps[0], [("base_link", "lidar", [*lever_arm, 0, 0, 0, 1])])
    path = flight.bag(tmp_path, list(map(ros.cloud, flight.stamps, seen)), [mount])
    assert np.linalg.norm(run(path).poses[-1, 1:4]) > 0.8
    assert np.abs(run(path, "--base-frame", "base_link").poses[:, 1:4]).max() < 0.02


def test_a_bag_of_raw_packets_exits_1_in_one_line(command, tmp_path):
    path = ros.write_bag(tmp_path / "packets", [ros.packets(10**18)])
    assert_mentions(only(command("run", path, code=1).stderr.splitlines()), "velodyne_msgs/VelodyneScan", "decode")
    assert_mentions(command("info", path).stdout, "/velodyne_packets", "raw packets")
