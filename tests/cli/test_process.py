"""Hangups, runs that meet in one folder, and the memory of `eval`."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest


@contextmanager
def long_run(program, hall, folder, *prefix):
    """A run into `out` that has begun to track, and would go on for long."""
    (folder / "in").mkdir()
    for index in range(20000):  # Back and forth through the recording.
        (folder / f"in/{index}.pcd").symlink_to(hall / f"scans/{abs(index % 20 - 10):06d}.pcd")
    line = [*prefix, *program, "run", "in", "--out", "out", "--threads", "1"]
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            while not any(path.stat().st_size for path in folder.glob("**/.unfinished-*/scans.csv")):
                assert process.poll() is None
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


def summary_of(folder):
    return json.loads((folder / "out/summary.json").read_text())


def test_a_hangup_saves_what_is_done_though_the_terminal_is_gone(program, hall, tmp_path):
    with long_run(program, hall, tmp_path) as process:
        process.stdout.close()
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 128 + signal.SIGHUP
    summary = summary_of(tmp_path)
    assert summary["interrupted"] and summary["scans"] == len(np.loadtxt(tmp_path / "out/trajectory.tum")) > 1


def test_under_nohup_a_hangup_is_ignored(program, hall, tmp_path):
    with long_run(program, hall, tmp_path, "nohup") as process:
        process.send_signal(signal.SIGHUP)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 128 + signal.SIGTERM


@pytest.mark.parametrize("exists", [False, True])
def test_a_second_run_into_one_folder_is_refused_until_the_first_has_ended(command, program, hall, tmp_path, exists):
    if exists:
        (tmp_path / "out").mkdir()
    with long_run(program, hall, tmp_path) as process:
        process.send_signal(signal.SIGSTOP)
        assert "another run is writing" in command("run", hall, "-n", 3, "--out", "./out/", code=1).stderr
        command("run", hall, "-n", 3, "--out", "beside")
    command("run", hall, "-n", 4, "--out", "out")
    assert summary_of(tmp_path)["scans"] == 4


def test_eval_of_the_longest_trajectories_takes_under_400_mb(program, tmp_path):
    poses = 2_000_000
    for name, scale in (("estimate", 1.01), ("truth", 1)):
        with (tmp_path / name).open("w") as file:
            file.writelines(f"{index}e-1 {index * scale:.2f} 0 0 0 0 0 1\n" for index in range(poses))
    # A child's peak starts from its parent's size, so a small parent measures it.
    measure = "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss)"
    line = [sys.executable, "-c", measure, *map(os.fspath, program), "eval", "estimate", "truth"]
    words = subprocess.check_output(line, cwd=tmp_path, text=True).split()
    assert (words[1], words[words.index("kitti_percent") + 1][:4]) == (str(poses), "1.00")
    assert int(words[-1]) < 400e6 / 1024
