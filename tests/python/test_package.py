"""Whole runs, options, the stubs, the example and the command."""

import ast
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tharsis

sys.path.append(str(Path(__file__).resolve().parents[1] / "io"))

import ros_writers as ros

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def program():
    return [sys.executable, "-m", "tharsis"]


def test_a_run_returns_what_it_writes(hall, tmp_path):
    result = tharsis.run(hall, {"input.max_scans": 20}, out=tmp_path / "out")
    trajectory, summary = result.trajectory, result.summary
    assert summary["errors"] == json.loads((tmp_path / "out/summary.json").read_text())["errors"]
    assert summary["errors"] == tharsis.evaluate(trajectory, tharsis.Recording(hall).truth)
    options = tharsis.load_options(tmp_path / "out/config.yaml")
    np.testing.assert_array_equal(tharsis.run(hall, options).trajectory.poses, trajectory.poses)
    assert len(list(tharsis.Recording(hall, options))) == tharsis.Recording(hall, options).scans == 20


def test_an_observer_can_stop_a_run_or_fail_it(tmp_path):
    assert tharsis.run(None, on_scan=lambda scan, _: scan.stamp_ns < 400_000_000).summary["scans"] == 5
    with pytest.raises(ZeroDivisionError):
        tharsis.run(None, out=tmp_path / "out", on_scan=lambda *_: 1 / 0)
    assert not os.listdir(tmp_path)


def test_ctrl_c_writes_what_is_done_and_then_raises(tmp_path):
    def press(scan, _):
        if scan.stamp_ns == 400_000_000:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        tharsis.run(None, out=tmp_path / "out", on_scan=press)
    signal.signal(signal.SIGINT, previous)
    assert len(tharsis.read_trajectory(tmp_path / "out/trajectory.tum").poses) == 5


@pytest.mark.parametrize(
    "work",
    [
        "odometry.add_scan(scan.points, scan.times_s.astype(float), stamp_ns=next(stamps_ns))",
        "list(tharsis.Recording(None))",
        "tharsis.run(None, threads=2)",
        "tharsis.run(None, on_scan=lambda *_: time.sleep(0.01))",
    ],
)
def test_python_exits_cleanly_while_a_daemon_thread_works(work):
    script = f"""
import itertools, threading, time, tharsis
odometry, scan, stamps_ns = tharsis.Odometry(), next(tharsis.Recording(None)).scan, itertools.count(0, 10**8)
def work():
    while True:
        {work}
threading.Thread(target=work, daemon=True).start()
time.sleep(0.2)
class SlowExit:  # Gives the thread time to ask for the GIL.
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
time.slow_exit = SlowExit()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def test_no_public_type_is_a_tuple_that_could_not_grow():
    kinds = [kind for kind in vars(tharsis).values() if isinstance(kind, type)]
    assert not [kind for kind in kinds if issubclass(kind, tuple)]


def test_errors_have_their_own_types(tmp_path):
    with pytest.raises(tharsis.InputError, match="missing"):
        tharsis.Recording(tmp_path / os.fsdecode(b"missing\xff"))
    (tmp_path / "file").touch()
    with pytest.raises(tharsis.OutputError, match="not a folder"):
        tharsis.run(None, out=tmp_path / "file")


def test_options_have_pythons_types_and_read_back():
    paper = tharsis.load_options(preset="paper")
    keys = ["spline.order", "scan.max_range", "surfels.adaptive", "map.storage", "input.topic"]
    assert [type(paper[key]) for key in keys] == [int, float, bool, str, str]
    assert {option.key: option.value for option in tharsis.describe_options(paper)} == paper != tharsis.load_options()


def test_the_stub_names_what_the_module_has():
    def names(body):
        nodes = [node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.AnnAssign)]
        found = {getattr(node, "name", None) or node.target.id: node for node in nodes}
        return {name: node for name, node in found.items() if not name.startswith("_")}

    stub = names(ast.parse((ROOT / "python/tharsis/_core.pyi").read_text()).body)
    assert set(stub) == {name for name in vars(tharsis._core) if not name.startswith("_")}
    for name, node in stub.items():
        if isinstance(node, ast.ClassDef):
            assert set(names(node.body)) == {key for key in vars(getattr(tharsis._core, name)) if key[0] != "_"}


def test_the_packages_command_writes_the_same_bytes(command, build_folder, hall, tmp_path):
    command("run", hall, "-n", 20, "--out", "python")
    subprocess.run([build_folder / "tharsis", "run", hall, "-n", "20", "--out", tmp_path / "native"], check=True)
    assert (tmp_path / "python/trajectory.tum").read_bytes() == (tmp_path / "native/trajectory.tum").read_bytes()


def test_the_view_shows_scan_and_surfels_in_one_frame_while_localising(hall, tmp_path, monkeypatch):
    shown = {}

    class View:
        def __init__(self, _):
            pass

        def show_scan(self, estimate, points):
            shown.update(estimate=estimate, scan=points @ estimate.pose[:3, :3].T + estimate.pose[:3, 3])

        def show_map(self, data):
            shown.update(surfels=data.view(tharsis.SURFEL)["position"])

        def close(self):
            pass

    monkeypatch.setattr("tharsis._view.View", View)
    monkeypatch.chdir(tmp_path)
    assert tharsis._core.command(f"run {hall} --map hall.tmap".encode().split()) == 0
    assert tharsis._core.command(f"run {hall} --localize hall.tmap -j 45 -n 21 --view a.rrd".encode().split()) == 0
    assert shown["estimate"].status == "ok"
    distances = [np.linalg.norm(shown["surfels"] - point, axis=1).min() for point in shown["scan"][::500]]
    assert np.nanpercentile(distances, 90) < 0.8


@pytest.mark.parametrize(
    ("words", "extra"),
    [("run a.osf", "ouster"), ("run a.pcap", "velodyne"), ("run a.las", "las"), ("demo --view a.rrd", "view")],
)
def test_a_missing_extra_is_named_with_its_install_line(command, tmp_path, words, extra):
    for module in ("ouster", "velodyne_decoder", "laspy", "rerun"):  # These hide the real ones, if they are installed.
        (tmp_path / f"{module}.py").write_text("raise ImportError('not installed')")
    for name in ("a.osf", "a.pcap", "a.las"):
        (tmp_path / name).write_bytes((b"\x04\xbe\0\0\xff\xee" + bytes(1204)) * 4)
    [line] = command(*words.split(), code=1).stderr.splitlines()
    assert line.startswith("error: ") and f'pip install ".[{extra}]"' in line


def test_a_bag_of_packets_is_described_without_its_extra(command, tmp_path):
    (tmp_path / "velodyne_decoder.py").write_text("raise ImportError('not installed')")
    text = command("info", ros.write_bag(tmp_path / "packets", [ros.packets(10**18)])).stdout
    assert "/velodyne_packets" in text and "raw packets" in text


def test_the_example_tracks_a_recording(hall):
    output = subprocess.check_output([sys.executable, ROOT / "examples/track.py", hall], text=True)
    position = [float(word) for word in output.splitlines()[-1].split()[1:4]]
    np.testing.assert_allclose(position, tharsis.run(hall).trajectory.poses[-1, :3, 3], atol=1e-6)
