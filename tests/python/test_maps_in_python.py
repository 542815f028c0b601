"""Maps and localisation, scan by scan."""

import os

import numpy as np
import pytest
import tharsis


def follow(recording, odometry, follower):
    results = []
    for scan, imu in recording:
        odometry.add_imu(*imu)
        odometry.add_scan(scan)
        results.append(follower.update())
    return results


@pytest.fixture(scope="module")
def mapper():
    odometry = tharsis.Odometry()
    mapper = tharsis.Mapper(odometry, cloud_voxel_m=0.3)
    follow(tharsis.Recording(None, {"input.max_scans": 120}), odometry, mapper)
    return mapper


def test_the_optimised_track_and_the_cloud_fit_the_scene(mapper):
    track = mapper.optimize()
    assert len(track.trajectory.poses) == 120 and track.georeference is None
    truth = tharsis.Recording(None).truth
    assert tharsis.evaluate(track.trajectory, truth)["ate_m"] < 0.03
    points, intensities = mapper.cloud()
    heights = points @ truth.poses[20, 2, :3] + truth.poses[20, 2, 3]
    assert np.percentile(heights, 5) == pytest.approx(0, abs=0.15) and len(intensities) == 0


def test_a_saved_map_localises_a_later_start(mapper, tmp_path):
    mapper.map().save(tmp_path / "square.tmap")
    saved = tharsis.Map.load(tmp_path / "square.tmap")
    assert os.listdir(tmp_path) == ["square.tmap"] and len(saved.surfels()) > 1000

    odometry = tharsis.Odometry()
    localizer = tharsis.Localizer(odometry, saved)
    assert localizer.T_map_odom is None
    estimates = follow(list(tharsis.Recording(None, {"input.max_scans": 100}))[50:], odometry, localizer)
    assert estimates[0].status == "searching" and localizer.locked
    np.testing.assert_allclose(estimates[-1].pose, mapper.optimize().trajectory.poses[99], atol=0.05)
    with pytest.raises(RuntimeError, match="once after each"):
        localizer.update()


def test_map_files_fail_with_their_name(mapper, tmp_path):
    (tmp_path / "cut.tmap").write_bytes(b"nonsense")
    for name in ("cut.tmap", "missing.tmap"):
        with pytest.raises(tharsis.InputError, match=name):
            tharsis.Map.load(tmp_path / name)
    with pytest.raises(tharsis.OutputError, match=r"cut\.tmap"):
        mapper.map().save(tmp_path / "cut.tmap/below.tmap")


def test_a_whole_run_gives_the_same_track_and_map(mapper, tmp_path):
    result = tharsis.run(None, {"input.max_scans": 120, "mapping.loops": True}, map=tmp_path / "square.tmap")
    np.testing.assert_array_equal(result.optimized.poses, mapper.optimize().trajectory.poses)
    mapper.map().save(tmp_path / "by-hand.tmap")
    assert (tmp_path / "by-hand.tmap").read_bytes() == (tmp_path / "square.tmap").read_bytes()
