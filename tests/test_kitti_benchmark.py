"""benchmarks/kitti.py, on a made-up drive in KITTI's layout."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tharsis

SCRIPT = Path(__file__).resolve().parents[1] / "benchmarks/kitti.py"
T_CAMERA_LIDAR = np.array([[0, -1, 0, 0], [0, 0, -1, -0.08], [1, 0, 0, -0.27], [0, 0, 0, 1]])


def test_a_truth_that_is_too_long_by_a_twentieth_scores_that(build_folder, tmp_path):
    sequence = tmp_path / "sequences/04"
    for folder in (sequence / "velodyne", tmp_path / "poses", tmp_path / "sequences/05/velodyne"):
        folder.mkdir(parents=True)
    # A straight drive of 120 m, past copies of one scan.
    scene = next(tharsis.Recording(None)).scan.points
    scene = np.concatenate([scene + np.float32([x_m, 0, 0]) for x_m in (0, 47, 83, 131)])
    poses = np.tile(np.eye(4), (135, 1, 1))
    poses[:, 0, 3] = np.cumsum(np.minimum(np.arange(135) / 30, 1))
    for index, pose in enumerate(poses):
        np.c_[scene - pose[:3, 3], scene[:, 0] * 0].astype("f4").tofile(sequence / f"velodyne/{index:06d}.bin")
    np.savetxt(sequence / "times.txt", np.arange(135) / 10)
    (sequence / "calib.txt").write_text("Tr: " + " ".join(map(str, T_CAMERA_LIDAR[:3].ravel())) + "\n")
    poses[:, 0, 3] *= 1.05
    np.savetxt(
        tmp_path / "poses/04.txt", (T_CAMERA_LIDAR @ poses @ np.linalg.inv(T_CAMERA_LIDAR))[:, :3].reshape(-1, 12)
    )

    line = [sys.executable, SCRIPT, tmp_path, "--program", build_folder / "tharsis", "--threads", "1"]
    result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    scored, empty, mean = (row.split(" | ") for row in result.stdout.splitlines()[2:])
    assert float(scored[1]) == float(mean[1]) == pytest.approx(100 * 0.05 / 1.05, abs=0.2)
    assert "failed: error: " in empty[-1] and mean[0] == "| Mean of 1 of the 11" and result.returncode == 1
