"""`tharsis batch` on real Dask clusters, all on the loopback address."""

import csv
import fcntl
import json
import os
import signal
import socket
import subprocess
import time

import psutil
import pytest
from distributed import LocalCluster

TIMED = ("scans.csv", "summary.json", "report.html")


def rows_of(folder):
    with (folder / "index.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def summaries(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("*/summary.json")}


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Its workers are in another folder than the command."""
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    scratch = str(tmp_path_factory.mktemp("dask"))
    with LocalCluster(n_workers=1, threads_per_worker=2, local_directory=scratch, **loopback) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def batch(command, scheduler):
    return lambda *words, **options: command("batch", "--out", "out", "--scheduler", scheduler, *words, **options)


@pytest.fixture
def started(program, tmp_path):
    """Starts a batch on a local cluster, and freezes one of its runs while that is writing. Gives both processes."""
    processes = []

    def start(*words):
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(process := psutil.Popen([*program, "batch", *words], start_new_session=True, **options))
        while process.poll() is None:
            for staging in tmp_path.glob("out/*/.unfinished-[0-9a-f][0-9a-f]*-*-*"):
                try:
                    (run := psutil.Process(int(staging.name.split("-")[2]))).suspend()
                    if staging.exists():
                        return process, run
                    run.resume()
                except psutil.NoSuchProcess:
                    continue
            time.sleep(0.005)
        raise AssertionError(process.communicate())

    yield start
    for process in processes:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def test_twenty_recordings_survive_a_corrupt_one_and_a_lost_worker(started, recording, tmp_path):
    names = [recording(f"drive{number:02d}", number) for number in range(19)]
    (tmp_path / "corrupt.mcap").write_bytes(b"\x89MCAP0\r\n" + bytes(range(256)))
    process, run = started(*names, "corrupt.mcap", "--out", "out", "--workers", "2")

    family = [process, *(child for child in process.children(recursive=True) if child.ppid() == process.pid)]
    listeners = [link.laddr.ip for one in family for link in one.net_connections() if link.status == "LISTEN"]
    assert set(listeners) == {"127.0.0.1"}

    run.parent().kill()
    run.resume()
    output, messages = process.communicate(timeout=300)
    assert process.returncode == 1 and output.startswith("20 recordings: 1 failed, ")
    [error] = [line for line in messages.splitlines() if not line.startswith("[")]
    assert error.startswith("error: ") and "corrupt.mcap" in error and "[20/20]" in messages

    rows = rows_of(tmp_path / "out")
    assert [row["verdict"] == "failed" for row in rows] == [True] + [False] * 19
    assert (rows[0]["text"], rows[0]["report"]) == (error.removeprefix("error: "), "")
    assert sorted(os.listdir(tmp_path / "out")) == [".batch", *names, "index.csv", "index.html"]
    for name in names:
        summary = json.loads((tmp_path / "out" / name / "summary.json").read_text())
        assert (summary["scans"], summary["interrupted"]) == (12, False)
    assert not list(tmp_path.glob("out/*/.unfinished-*"))


def test_ctrl_c_leaves_an_index_and_no_partial_result(started, batch, recording, tmp_path):
    names = [recording(name) for name in "abc"]
    process, run = started(*names, "--out", "out", "--workers", "1")
    os.killpg(process.pid, signal.SIGINT)
    _, messages = process.communicate(timeout=120)
    run.resume()
    assert not psutil.wait_procs([run], timeout=60)[1] or run.status() == psutil.STATUS_ZOMBIE
    assert process.returncode == 130 and "Traceback" not in messages
    assert rows_of(tmp_path / "out")[0]["verdict"] == "not run"
    batch(*names)
    assert [row["scans"] for row in rows_of(tmp_path / "out")] == ["12"] * 3


def test_a_run_that_is_ended_from_outside_is_run_again(started, recording, tmp_path):
    process, run = started(recording("a", scans=60), "--out", "out")
    run.terminate()
    run.resume()
    process.communicate(timeout=120)
    assert process.returncode == 0 and rows_of(tmp_path / "out")[0]["scans"] == "60"


def test_it_hands_on_the_flags_of_run_and_gives_the_same_bytes(batch, command, hall, tmp_path):
    (tmp_path / "my.yaml").write_text("scan.max_range: 40")
    (tmp_path / "rig.yaml").write_text("T_base_lidar: [1, 0, 0, 0, 0, 0, 1]")
    flags = ["-j", 3, "-n20", "--loops", "--level=false", "--config", "my.yaml", "--base-frame", "base link"]
    flags += ["--set", "input.calibration=rig.yaml", "--set", "scan.min_range=2"]
    batch(*flags, hall, "--map", "site.tmap", "--cloud=site.ply")
    command("run", *flags, hall, "--out", "alone", "--map", "alone/site.tmap", "--cloud", "alone/site.ply")
    ours, theirs = tmp_path / "out/hall-fast", tmp_path / "alone"
    assert sorted(os.listdir(ours)) == sorted(os.listdir(theirs)) and (ours / "site.tmap").exists()
    for name in set(os.listdir(ours)) - set(TIMED):
        assert (ours / name).read_bytes() == (theirs / name).read_bytes(), name


def test_it_offers_every_flag_of_run_but_the_viewer(command):
    def flags(verb):
        return {word for word in command(verb, "--help").stdout.replace(",", " ").split() if word.startswith("--")}

    assert flags("run") - flags("batch") == {"--view"}


def test_a_second_call_runs_only_what_has_changed(batch, recording, hall, tmp_path):
    names = [recording(name) for name in "abc"]
    (tmp_path / "rig.yaml").write_text("T_lidar_imu: [0, 0, 0, 0, 0, 0, 1]")

    def run_again(*flags):
        before = summaries(tmp_path / "out")
        batch(*names, "--set", "input.calibration=rig.yaml", *flags)
        return {name for name, time_ns in summaries(tmp_path / "out").items() if before.get(name) != time_ns}

    assert run_again() == set("abc")
    assert run_again("--threads", 2) == set()
    (tmp_path / "a/000012.pcd").symlink_to(hall / "scans/000012.pcd")
    (tmp_path / "out/b/trajectory.tum").unlink()
    assert run_again() == set("ab")
    names = ["c"]
    (tmp_path / "rig.yaml").write_text("T_lidar_imu: [0.1, 0, 0, 0, 0, 0, 1]")
    assert run_again() == run_again("-n", 5) == {"c"}
    assert {row["name"]: row["scans"] for row in rows_of(tmp_path / "out")} == {"a": "13", "b": "12", "c": "5"}


def test_inputs_with_one_name_get_folders_of_their_own_and_keep_them(batch, recording, tmp_path):
    inputs = [recording("r1/drive", scans=3), recording("r2/drive", scans=4), recording("index.html", scans=5)]
    (tmp_path / "out/notes").mkdir(parents=True)
    batch(*inputs, "r1/../r1/drive/", recording("r1/notes", scans=6))
    batch(recording("r0/drive", scans=7), inputs[1])
    assert {row["name"]: row["scans"] for row in rows_of(tmp_path / "out")} == {
        "r1-drive": "3",
        "r2-drive": "4",
        f"{tmp_path.name}-index.html": "5",
        "r1-notes": "6",
        "drive": "7",
    }
    assert not os.listdir(tmp_path / "out/notes")


def test_names_stay_text_in_the_table(batch, recording, tmp_path):
    names = [recording(name, scans=3) for name in ("=1+1", 'a,"b"\nc', os.fsdecode(b"\xff"))]
    assert len(batch(*names).stderr.splitlines()) == 3
    assert {row["name"] for row in rows_of(tmp_path / "out")} == {"'=1+1", 'a,"b"\nc', "\\udcff"}
    assert set(summaries(tmp_path / "out")) == set(names)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("a", 2, "--out is required"),
        ("a --out out --set spline.order=9", 2, "2 to 4"),
        ("a --out out --workers 0", 2, "--workers cannot be '0'"),
        ("a --out out --workers 2 --scheduler tcp://127.0.0.1:1", 2, "excludes"),
        ("a --out out --map maps/site.tmap", 2, "such as site.tmap"),
        ("a --out file", 1, "cannot write"),
        ("a --out site", 1, "is not a batch's and would be lost"),
        ("a --out busy", 1, "another batch is writing there"),
    ],
)
def test_a_mistake_gets_one_line(command, tmp_path, words, code, message):
    for name in ("file", "site/index.html", "busy/.batch/lock"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    with (tmp_path / "busy/.batch/lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        [line] = command("batch", *words.split(), code=code).stderr.splitlines()
    assert line.startswith("error: ") and message in line and not (tmp_path / "out").exists()


def test_a_scheduler_that_does_not_answer_is_named(command):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        [line] = command("batch", "a", "--out", "out", "--scheduler", address, code=1).stderr.splitlines()
    assert line.startswith(f"error: {address}: no Dask scheduler answers")


def test_both_commands_say_how_to_get_it(command, build_folder, tmp_path):
    (tmp_path / "distributed.py").write_text("raise ImportError('not installed')")
    assert 'pip install ".[batch]"' in command("batch", "a", "--out", "out", code=1).stderr
    native = subprocess.run([build_folder / "tharsis", "batch"], capture_output=True, text=True)
    assert native.returncode == 2 and 'pip install ".[batch]"' in native.stderr
