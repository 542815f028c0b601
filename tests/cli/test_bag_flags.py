"""The flags of `tharsis run` that concern bags."""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

sys.path.append(str(Path(__file__).resolve().parents[1] / "io"))
import ros_writers as ros

POINT = np.dtype([(name, "<f4") for name in ("x", "y", "z", "time")])


def test_split_bags_with_a_topic_and_a_base_frame_give_the_folders_motion(command, hall, tmp_path):
    clouds = []
    for index in range(30, 44):
        data = (hall / f"scans/{index:06d}.pcd").read_bytes().partition(b"DATA binary\n")[2]
        clouds.append(ros.cloud(17 * 10**17 + index * 10**8, np.frombuffer(data, POINT)))
    position, turn = np.array([1.0, 0.2, 0.5]), Rotation.from_rotvec([0.1, 0.2, 1.5])
    start_ns = 17 * 10**17 + 30 * 10**8
    others = [ros.tf(start_ns, [("base_link", "lidar", [*position, *turn.as_quat()])])]
    others.append(ros.cloud(start_ns, np.ones(5, POINT), topic="/other"))
    bags = [ros.write_bag(tmp_path / "late", clouds[7:]), ros.write_bag(tmp_path / "early", others + clouds[:7])]

    assert "/other" in command("run", *bags, code=1).stderr
    command("run", *bags, "-t", "/points", "--base-frame", "base_link", "--out", "bags")
    command("run", *bags, "--config", "bags/config.yaml", "--out", "again")
    command("run", hall, "--no-imu", "-j", 30, "-n", 14, "--out", "folder")
    base, again, lidar = (np.loadtxt(tmp_path / name / "trajectory.tum") for name in ("bags", "again", "folder"))

    np.testing.assert_array_equal(base, again)
    lever = -turn.inv().apply(position)
    expected = turn.apply(lidar[:, 1:4] + Rotation.from_quat(lidar[:, 4:]).apply(lever)) + position
    np.testing.assert_allclose(base[:, :4], np.c_[lidar[:, 0], expected], atol=1e-5, rtol=0)
