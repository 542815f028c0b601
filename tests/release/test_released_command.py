"""The command of version 0.1.0: its flags, its options and its result files."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

HERE = Path(__file__).parent
RELEASED = yaml.safe_load((HERE / "interface.yaml").read_text())


def restricted(found, wanted, leaf=lambda value: value):
    """The part of a tree that has the keys of another."""
    if not isinstance(wanted, dict):
        return leaf(found)
    return {key: restricted(found[key], wanted[key], leaf) for key in wanted if key in found}


@pytest.mark.parametrize("verb", RELEASED["flags"])
def test_every_flag_is_still_there(command, verb):
    offered = re.findall(r"(?:^\s+|,\s*)(--?[a-z-]+)", command(verb, "--help").stdout, re.MULTILINE)
    assert set(RELEASED["flags"][verb]) <= set(offered)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_its_config_file_is_followed_in_every_option(command, preset):
    file = HERE / f"config-{preset}.yaml"
    released = yaml.safe_load(file.read_text())
    assert restricted(yaml.safe_load(command("config", "--config", file).stdout), released) == released
    result = command("demo", "--config", file, "--set", "input.max_scans=12", "--out", "out")
    assert "Tracked 12 scans" in result.stdout


def with_gnss(hall, folder):
    """The hall, with fixes that put it at 0 N, 0 E."""
    folder.mkdir()
    for path in hall.iterdir():
        (folder / path.name).symlink_to(path)
    rows = [f"{round(t * 1e9)},{y / 110574:.10f},{x / 111319:.10f},{z},0.05,0.05,0.05" for t, x, y, z in truth_of(hall)]
    (folder / "gnss.csv").write_text("\n".join(rows) + "\n")
    return folder


def truth_of(hall):
    return np.loadtxt(hall / "truth.tum")[::20, :4]


def test_results_keep_their_files_keys_and_columns(command, hall, tmp_path):
    command("run", with_gnss(hall, tmp_path / "in"), "--loops", "--gnss", "--cloud", "a.ply", "--map", "a.tmap")
    out = tmp_path / "results/in"
    assert set(RELEASED["files"]) <= {path.name for path in out.iterdir()}
    for name, columns in RELEASED["columns"].items():
        assert (out / name).read_text().splitlines()[0].split(",")[: len(columns)] == columns
    summary = json.loads((out / "summary.json").read_text())
    assert restricted(summary, RELEASED["summary"], lambda value: type(value).__name__) == RELEASED["summary"]
    assert summary["version"] == 1 and summary["status"].keys() == RELEASED["summary"]["status"].keys()
    assert np.loadtxt(out / "trajectory.tum").shape == np.loadtxt(out / "trajectory_optimized.tum").shape == (80, 8)
    assert np.loadtxt(out / "trajectory_kitti.txt").shape == (80, 12)

    table = command("eval", out / "trajectory.tum", hall / "truth.tum").stdout
    assert set(RELEASED["summary"]["errors"]) <= {line.split()[0] for line in table.splitlines()}


def test_its_saved_map_is_read(command, hall, tmp_path):
    command("run", hall, "-n", 3, "--localize", HERE.parent / "mapping/yard-v1.tmap", "--out", "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["mapping"]["locked_scans"] == 0
