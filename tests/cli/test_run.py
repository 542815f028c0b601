"""`tharsis run` and `tharsis demo`, and what they write."""

import csv
import json
import os
import pty
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_demo_is_tracked_and_says_where_its_results_are(command, tmp_path):
    output = command("demo").stdout
    summary = summary_of(tmp_path / "results/demo")
    assert summary["errors"]["ate_m"] < 0.03
    assert summary["status"]["ok"] == summary["scans"] == 240
    assert f"{summary['errors']['ate_m']:.4f} m" in output
    assert "results/demo" in output
    assert (summary["verdict"]["grade"], summary["verdict"]["doubts"]) == ("good", []) and "Verdict: good" in output


def test_the_result_files_agree_with_each_other_and_with_the_ground_truth(command, hall, tmp_path):
    command("run", f"{hall}/", "--threads", 1)
    out = tmp_path / "results/hall-fast"
    tum, summary = np.loadtxt(out / "trajectory.tum"), summary_of(out)
    kitti = np.loadtxt(out / "trajectory_kitti.txt").reshape(-1, 3, 4)
    rows = list(csv.DictReader((out / "scans.csv").read_text().splitlines()))

    def columns(*names):
        return np.array([[float(row[name]) for name in names] for row in rows])

    assert len(tum) == summary["scans"] == 80
    np.testing.assert_array_equal(tum[0, 1:], [0, 0, 0, 0, 0, 0, 1])
    np.testing.assert_allclose(tum[:, 0] - np.loadtxt(hall / "times.txt"), 0.0999, atol=1e-4)
    np.testing.assert_array_equal(columns("time")[:, 0], tum[:, 0])
    np.testing.assert_array_equal(kitti[:, :, 3], tum[:, 1:4])
    np.testing.assert_allclose(kitti[:, :, :3], Rotation.from_quat(tum[:, 4:]).as_matrix(), atol=1e-8)

    truth = np.loadtxt(hall / "truth.tum")
    at = np.searchsorted(truth[:, 0], tum[:, 0])
    velocity = Rotation.from_quat(truth[at, 4:]).inv().apply((truth[at + 1, 1:4] - truth[at - 1, 1:4]) / 0.01)
    assert np.sqrt(np.mean((columns("vx", "vy", "vz") - velocity) ** 2)) < 0.1

    up_in_odom = Rotation.from_quat(truth[at[0], 4:]).inv().apply([0, 0, 1])
    np.testing.assert_allclose(Rotation.from_quat(summary["R_level_odom"]).apply(up_in_odom), [0, 0, 1], atol=0.01)

    covariance = np.zeros((6, 6))
    covariance[np.triu_indices(6)] = [float(value) for name, value in rows[-1].items() if name.startswith("cov_")]
    assert np.linalg.eigvalsh(covariance, "U").min() > 0

    ms = columns("ms")
    expected = {"mean": ms.mean(), "p99": np.percentile(ms, 99), "max": ms.max()}
    assert summary["ms_per_scan"] == pytest.approx(expected, abs=1e-3)
    assert 0 < sum(summary["ms_per_stage"].values()) <= ms.mean() + 1e-3
    assert summary["errors"]["ate_m"] < 0.03
    assert summary["imu"] and summary["simd"] and summary["threads"] == 1


@pytest.mark.parametrize("flags", [[], ["--no-imu"], ["--preset", "paper"]])
def test_the_thread_count_does_not_change_a_byte(command, hall, tmp_path, flags):
    for threads in (1, 4):  # One of them reads.
        command("run", hall, "-n", 30, "--threads", threads, "--out", threads, *flags)
    assert (tmp_path / "1/trajectory.tum").read_bytes() == (tmp_path / "4/trajectory.tum").read_bytes()


def test_a_start_at_rest_stays_there_whichever_points_make_the_first_map(command, hall, tmp_path):
    for budget in range(3000, 5001, 100):
        command("run", hall, "--no-imu", "-n", 3, "--set", f"scan.budget={budget}", "--out", "out")
        assert np.abs(np.loadtxt(tmp_path / "out/trajectory.tum")[:, 1:4]).max() < 0.05, budget


def test_config_yaml_repeats_the_run(command, hall, tmp_path):
    command("run", "--set", "scan.max_range=30", hall, "--no-imu", "-j", 40, "-n", "012", "--out", "a")
    command("run", hall, "--config", "a/config.yaml", "--out", "b")
    first, second = contents(tmp_path / "a"), contents(tmp_path / "b")
    assert first["trajectory.tum"] == second["trajectory.tum"]
    assert first["config.yaml"] == second["config.yaml"]
    stamps = np.loadtxt(tmp_path / "b/trajectory.tum")[:, 0]
    np.testing.assert_allclose(stamps - np.loadtxt(hall / "times.txt")[40:52], 0.1, atol=1e-3)
    assert not summary_of(tmp_path / "b")["imu"]


@pytest.mark.parametrize("limit", [0, 2000])
def test_a_full_disk_leaves_the_earlier_result_and_no_new_one(command, hall, tmp_path, limit):
    command("run", hall, "-n", 5, "--out", "earlier")
    before = contents(tmp_path / "earlier")

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    for out in ("earlier", "new"):
        result = command("run", hall, "-n", 20, "--out", out, code=1, preexec_fn=fill_disk)
        assert result.stderr.startswith(f"error: {out}/") and "free some space" in result.stderr
    assert os.listdir(tmp_path) == ["earlier"]
    assert contents(tmp_path / "earlier") == before


@pytest.mark.parametrize("threads", [1, 2])
def test_a_cut_scan_is_named_and_leaves_no_result(command, hall, tmp_path, threads):
    (tmp_path / "in").mkdir()
    for index in range(6):
        data = (hall / f"scans/{index:06d}.pcd").read_bytes()
        (tmp_path / f"in/{index}.pcd").write_bytes(data[: 5000 if index == 4 else None])
    result = command("run", "in", "--out", "out", "--threads", threads, code=1)
    assert "4.pcd" in result.stderr.splitlines()[-1]
    assert os.listdir(tmp_path) == ["in"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_long_run_shows_progress_and_an_interruption_keeps_what_is_done(build_folder, hall, tmp_path, number):
    (tmp_path / "in").mkdir()
    for index in range(20000):  # Back and forth through the recording.
        (tmp_path / f"in/{index}.pcd").symlink_to(hall / f"scans/{abs(index % 20 - 10):06d}.pcd")
    screen, terminal = pty.openpty()
    line = [build_folder / "tharsis", "run", "in", "--out", "out"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        shown, deadline = b"", time.monotonic() + 60
        while b" left" not in shown and time.monotonic() < deadline:
            shown += os.read(screen, 4096)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    os.close(screen)
    assert b"%" in shown and b"/s" in shown
    summary = summary_of(tmp_path / "out")
    assert summary["interrupted"]
    assert 0 < summary["scans"] == len(np.loadtxt(tmp_path / "out/trajectory.tum", ndmin=2)) < 20000


def test_trouble_is_in_the_columns_the_events_and_the_verdict(command, hall, tmp_path):
    (tmp_path / "in").mkdir()
    for index in range(40):
        path = tmp_path / f"in/{index:02d}.pcd"
        if index in (20, 21):
            path.write_text("FIELDS x y z\nPOINTS 1\nDATA ascii\n0 0 0\n")
        else:
            path.symlink_to(hall / f"scans/{index:06d}.pcd")
    np.savetxt(tmp_path / "in/times.txt", np.loadtxt(hall / "times.txt")[:40], "%.6f")
    output = command("run", "in", "--out", "out").stdout
    summary = summary_of(tmp_path / "out")
    scans, events = (list(csv.DictReader((tmp_path / "out" / name).open())) for name in ("scans.csv", "events.csv"))
    assert [scan["reason"] for scan in scans[19:22]] == ["", "few_points", "few_points"]
    assert {scan["imu"] for scan in scans} == {"none"} and summary["imu_fused_scans"] == 0
    [event] = [event for event in events if event["kind"] == "no_points"]
    assert (event["start"], event["end"]) == (scans[20]["time"], scans[21]["time"])
    assert event["text"] in summary["warnings"] and len(summary["events"]) == len(events)
    [doubt] = [doubt for doubt in summary["verdict"]["doubts"] if doubt["cause"] == "few_points"]
    assert doubt["stretches"][0]["end"] == pytest.approx(float(event["end"]), abs=1e-5, rel=0)
    assert "Verdict: doubtful" in output and "At 2.0 to 2.1 s" in output and doubt["advice"] in output
    assert "has no IMU" in command("run", "in", "--level", code=1).stderr


def test_an_odd_name_stays_text(command, hall, tmp_path):
    name = os.fsdecode(b'a "b",\n\xff')
    (tmp_path / name).symlink_to(hall)
    command("run", name, "-n", 4, "--out", "out")
    assert summary_of(tmp_path / "out")["input"] == 'a "b",\n\ufffd'
