"""What a run with an IMU adds: the calibration, the level frame and the states."""

import csv
import json
import shutil

import numpy as np
import pytest
import yaml
from pypcd4 import PointCloud
from scipy.spatial.transform import Rotation

TILTED = [0.5, 0, 1.2, *Rotation.from_euler("ZYX", [70, 30, -20], degrees=True).as_quat().tolist()]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def columns(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


@pytest.fixture
def recording(hall, tmp_path):
    """A copy that a test may write to."""
    (tmp_path / "in").mkdir()
    (tmp_path / "in/scans").symlink_to(hall / "scans")
    for name in ("times.txt", "imu.csv", "truth.tum"):
        shutil.copy(hall / name, tmp_path / "in")
    return tmp_path / "in"


def test_a_late_imu_is_calibrated_and_the_file_serves_the_next_run(command, recording, tmp_path):
    header, *rows = (recording / "imu.csv").read_text().splitlines()
    late = [f"{int(stamp) + 200_000_000},{rest}" for stamp, rest in (row.split(",", 1) for row in rows)]
    (recording / "imu.csv").write_text("\n".join([header, *late]))
    (recording / "calibration.yaml").write_text(f"T_base_lidar: {TILTED}\np_lidar_gnss: [1, 2, 3]\n")
    assert "are in calibration.yaml" in command("run", "in", "--out", "first").stdout
    written, summary = yaml.safe_load((tmp_path / "first/calibration.yaml").read_text()), summary_of(tmp_path / "first")
    assert written["imu_time_offset_s"] == summary["calibration"]["imu_time_offset_s"] == pytest.approx(0.2, abs=0.003)
    np.testing.assert_allclose(written["T_lidar_imu"], summary["calibration"]["T_lidar_imu"], atol=1e-6)
    np.testing.assert_allclose([*written["T_base_lidar"], *written["p_lidar_gnss"]], [*TILTED, 1, 2, 3], atol=1e-6)

    assert command("run", "in", "--out", "second", "--set", "input.calibration=first/calibration.yaml").stderr == ""
    assert not command("run", "in", "-n", 30, "--set", "imu.time_offset=0.2").stderr
    fused = [row["imu"] for row in table(tmp_path / "second/scans.csv")].count("fused")
    assert summary_of(tmp_path / "second")["imu_fused_scans"] == fused > max(70, summary["imu_fused_scans"])


def test_what_the_motion_did_not_show_is_said_but_is_no_warning(command, hall, tmp_path):
    result = command("run", hall, "-n", 9, "--out", "out")  # At rest.
    assert summary_of(tmp_path / "out")["calibration"]["held"] == ["rotation", "lever_arm", "time_offset"]
    assert "rotation, lever arm and time offset" in result.stdout and not result.stderr
    assert (tmp_path / "out/calibration.yaml").read_text().count("is held") == 3


@pytest.mark.parametrize("own", [[], ["calibration.yaml", "events.csv", "states.csv"]])
def test_a_run_into_the_recordings_folder_changes_no_input(command, recording, own):
    text = "T_lidar_imu: [0, 0, 0, 0, 0, 0, 1]\n"
    for name in own:
        (recording / name).write_text(text)
    tracks = set()
    for _ in range(2):
        command("run", "in", "-n", 20, "--imu-rate", "--out", "in")
        tracks.add((recording / "trajectory.tum").read_bytes())
        assert (recording / summary_of(recording)["calibration"]["file"]).samefile(
            recording / "tharsis-calibration.yaml"
        )
    command("run", "in", "-n", 3, "--no-imu", "--out", "in")
    assert len(tracks) == 1 and (recording / "calibration.yaml").exists() == bool(own)
    assert [(recording / name).read_text() for name in own] == [text] * len(own)
    assert [path.name for path in recording.glob("tharsis-*")] == ["tharsis-events.csv"] * bool(own)


def test_an_earlier_calibration_goes_unless_it_is_edited_or_an_input(command, hall, tmp_path):
    file, line = tmp_path / "out/calibration.yaml", ["run", hall, "-n", 12, "--out", "out"]
    command(*line, "--imu-rate")
    written = file.read_text()
    command(*line, "--no-imu", "--set", "input.calibration=out/calibration.yaml")
    assert file.read_text() == written and not (tmp_path / "out/states.csv").exists()
    command(*line, "--no-imu")
    assert not file.exists()
    file.write_text(written + "p_lidar_gnss: [1, 2, 3]\n")
    command(*line)
    assert file.read_text() == written + "p_lidar_gnss: [1, 2, 3]\n"


def test_level_turns_every_pose_covariance_and_map_alike(command, hall, tmp_path):
    (tmp_path / "base.yaml").write_text(f"T_base_lidar: {TILTED}")
    base = ["--base-frame", "base", "--set", "input.calibration=base.yaml"]
    for out, flags in (("plain", []), ("level", ["--level"])):
        maps = ["--loops", "--cloud", f"{out}.pcd", "--map", f"{out}.tmap", "--set", "mapping.cloud_voxel=0.5"]
        command("run", hall, "--out", out, "--imu-rate", *base, *maps, *flags)
    first = np.loadtxt(tmp_path / "level/trajectory.tum")[0]
    turn = Rotation.from_quat(first[4:])
    assert not first[1:4].any() and turn.as_euler("ZYX")[0] == pytest.approx(0, abs=1e-8)
    up_in_base = Rotation.from_quat(TILTED[3:]).apply([0, 0, 1])  # The LiDAR starts upright.
    assert np.degrees(np.arccos(turn.apply(up_in_base)[2])) < 0.4
    summary = summary_of(tmp_path / "level")
    assert summary["level"] and summary["R_level_odom"] == [0, 0, 0, 1] and not summary_of(tmp_path / "plain")["level"]

    for name, layout in (
        ("trajectory.tum", {}),
        ("trajectory_optimized.tum", {}),
        ("states.csv", {"delimiter": ",", "skiprows": 1}),
    ):
        plain, level = (np.loadtxt(tmp_path / out / name, **layout) for out in ("plain", "level"))
        np.testing.assert_allclose(level[:, 1:4], turn.apply(plain[:, 1:4]), atol=3e-6)
        assert (
            Rotation.from_quat(level[:, 4:8]).inv() * turn * Rotation.from_quat(plain[:, 4:8])
        ).magnitude().max() < 1e-7
        np.testing.assert_array_equal(level[:, 8:], plain[:, 8:])
    names = [f"cov_{'_'.join(sorted(row + column))}" for row in "xyz" for column in "xyz"]
    plain, level = (
        columns(table(tmp_path / out / "scans.csv"), *names)[-1].reshape(3, 3) for out in ("plain", "level")
    )
    np.testing.assert_allclose(level, turn.as_matrix() @ plain @ turn.as_matrix().T, atol=1e-6 * plain.max())
    plain, level = (PointCloud.from_path(tmp_path / f"{out}.pcd").numpy() for out in ("plain", "level"))
    np.testing.assert_allclose(level, turn.apply(plain), atol=1e-4)

    command("run", hall, "--out", "found", "-j", 40, "--localize", "level.tmap", "--imu-rate", *base)
    found, mapped = (np.loadtxt(tmp_path / out / "trajectory.tum")[-1, 1:4] for out in ("found", "level"))
    np.testing.assert_allclose(found, mapped, atol=0.05)
    found, mapped = (columns(table(tmp_path / out / "states.csv"), *"xyz")[-1] for out in ("found", "level"))
    np.testing.assert_allclose(found, mapped, atol=0.05)


def test_level_says_so_if_gravity_was_never_seen(command, recording, tmp_path):
    lines = (recording / "imu.csv").read_text().splitlines()
    (recording / "imu.csv").write_text("\n".join(lines[:1] + lines[1200:]))
    assert "never showed gravity" in command("run", "in", "-n", 20, "--level", "--out", "out").stderr
    assert not summary_of(tmp_path / "out")["level"] and len(np.loadtxt(tmp_path / "out/trajectory.tum")) == 20


def test_the_states_follow_the_ground_truth_at_each_sample(command, hall, tmp_path):
    command("run", hall, "--out", "plain")
    command("run", hall, "--out", "out", "--imu-rate")
    assert (tmp_path / "out/trajectory.tum").read_bytes() == (tmp_path / "plain/trajectory.tum").read_bytes()
    rows, truth = table(tmp_path / "out/states.csv"), np.loadtxt(hall / "truth.tum")
    at = np.round((columns(rows, "time")[:, 0] - truth[0, 0]) * 200).astype(int)
    # The times follow the estimated time offset, so they are not evenly spaced.
    assert at[0] == 20 and len(at) == at[-1] - 19 > 1580 and np.diff(columns(rows, "time")[:, 0]).min() > 0
    start = Rotation.from_quat(truth[20, 4:])
    np.testing.assert_allclose(columns(rows, *"xyz"), start.inv().apply(truth[at, 1:4] - truth[20, 1:4]), atol=0.05)
    velocity = Rotation.from_quat(truth[at, 4:]).inv().apply((truth[at + 1, 1:4] - truth[at - 1, 1:4]) / 0.01)
    assert np.sqrt(np.mean((columns(rows, "vx", "vy", "vz") - velocity) ** 2)) < 0.05
    at_rest = np.loadtxt(hall / "imu.csv", delimiter=",")[:180, 1:4].mean(0)
    np.testing.assert_allclose(columns(rows, "bgx", "bgy", "bgz")[-1], at_rest, atol=1e-3)
