"""`tharsis eval` against evo."""

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools import file_interface
from scipy.spatial.transform import Rotation


@pytest.fixture
def files(tmp_path):
    """A winding truth, and a drifting estimate of every fifth pose in another frame."""
    rng, t = np.random.default_rng(1), np.arange(2000) / 50
    position = np.c_[8 * t, 30 * np.sin(t / 5), np.cos(t)]
    rotation = Rotation.from_euler("zyx", np.c_[t / 4, 0.1 * np.sin(t), 0.2 * np.cos(t)])
    np.savetxt(tmp_path / "truth.tum", np.c_[1.7e9 + t, position, rotation.as_quat()], "%.9f")
    frame, noise = Rotation.from_rotvec([1, -2, 0.5]), rng.normal(size=(400, 6)).cumsum(0)
    moved = frame.apply(position[::5] + 0.02 * noise[:, :3]) + np.array([100, -50, 3])
    turned = frame * rotation[::5] * Rotation.from_rotvec(0.002 * noise[:, 3:])
    np.savetxt(tmp_path / "estimate.tum", np.c_[1.7e9 + t[::5], moved, turned.as_quat()], "%.9f")
    return tmp_path / "estimate.tum", tmp_path / "truth.tum"


def figures(result):
    return {line.split()[0]: float(line.split()[1]) for line in result.stdout.splitlines()}


def paired_by_evo(files):
    return sync.associate_trajectories(*map(file_interface.read_tum_trajectory_file, files))


def test_it_agrees_with_evo(command, files):
    estimate, truth = paired_by_evo(files)
    estimate.align(truth)

    def statistics(metric, relation):
        judge = metric(relation)
        judge.process_data((truth, estimate))
        return judge.get_all_statistics()

    metres, degrees = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    expected = {
        "poses": 400,
        "length_m": truth.path_length,
        "ate_m": statistics(metrics.APE, metres)["rmse"],
        "ate_max_m": statistics(metrics.APE, metres)["max"],
        "ate_deg": statistics(metrics.APE, degrees)["rmse"],
        "rpe_m": statistics(metrics.RPE, metres)["rmse"],
        "rpe_deg": statistics(metrics.RPE, degrees)["rmse"],
    }
    ours = figures(command("eval", *files))
    assert {name: ours[name] for name in expected} == pytest.approx(expected, abs=1e-5)


def test_kittis_layout_gives_the_same_figures(command, files, tmp_path):
    for name, trajectory in zip(("estimate.txt", "truth.txt"), paired_by_evo(files), strict=True):
        file_interface.write_kitti_poses_file(tmp_path / name, trajectory)
    expected = figures(command("eval", *files))
    assert figures(command("eval", "estimate.txt", "truth.txt")) == pytest.approx(expected, abs=1e-5)


def test_trajectories_that_cannot_be_paired_are_both_named(command, files, tmp_path):
    rows = np.loadtxt(files[0])
    rows[:, 0] -= 1.7e9
    np.savetxt(tmp_path / "shifted.tum", rows)
    error = command("eval", "shifted.tum", "truth.tum", code=1).stderr
    assert "shifted.tum against truth.tum" in error and "clock" in error
