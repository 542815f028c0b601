"""A user's program that touches all of the Python interface of version 0.1.0. If it has to change, so would theirs."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import tharsis

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def steps():
    return list(itertools.islice(tharsis.Recording(source=None, options={}), 30))


def test_the_odometry(steps):
    odometry = tharsis.Odometry(options={"scan.min_range": 1}, threads=1)
    odometry.set_imu_mounting(T_lidar_imu=np.eye(4))
    for index, step in enumerate(steps):
        imu, scan = step.imu, step.scan
        if index % 2:
            odometry.add_imu(samples=imu)
            estimate = odometry.add_scan(scan=scan)
        else:
            odometry.add_imu(imu.stamps_ns, angular_velocity=imu.angular_velocity, acceleration=imu.acceleration)
            estimate = odometry.add_scan(scan.points, times=scan.times_s, stamp_ns=scan.stamp_ns)

    assert isinstance(estimate, tharsis.Estimate) and tharsis.IMU_LOOKAHEAD_NS == 60_000_000
    assert (estimate.stamp_ns, estimate.status) == (scan.end_ns, "ok")
    assert estimate.pose.shape == (4, 4) and estimate.twist.shape == (6,)
    assert estimate.covariance.shape == estimate.twist_covariance.shape == (6, 6)
    assert not estimate.provisional and not estimate.skipped and isinstance(estimate.keyframe, bool)
    assert estimate.points >= estimate.surfels >= estimate.matches > 0 and estimate.kappa >= 1
    np.testing.assert_allclose(estimate.in_base_frame(T_base_lidar=np.eye(4)).pose, estimate.pose)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(estimate)).pose, estimate.pose)

    assert odometry.revised_start()[0].stamp_ns == steps[0].scan.end_ns
    np.testing.assert_allclose(odometry.pose_at(stamp_ns=estimate.stamp_ns), estimate.pose, atol=0.01)
    assert odometry.motion_covariance(from_ns=steps[-5].scan.end_ns, to_ns=estimate.stamp_ns).shape == (6, 6)
    assert odometry.R_level_odom().shape == (3, 3)
    assert odometry.deskewed_points().shape == scan.points.shape
    assert odometry.local_map().dtype == tharsis.SURFEL
    assert tharsis.SURFEL.names == ("position", "normal", "cell_size_m", "level")


def test_the_state_of_a_pickled_estimate_is_read():
    state = {"status": 2, "stamp_ns": 7, "pose": np.eye(4), "twist": np.zeros(6), "kappa": 1.0}
    state |= dict.fromkeys(["twist_covariance", "covariance"], np.eye(6))
    state |= {"provisional": True, "skipped": False, "keyframe": False, "points": 3, "surfels": 2, "matches": 1}
    estimate = tharsis.Estimate.__new__(tharsis.Estimate)
    estimate.__setstate__(state)
    assert (estimate.status, estimate.stamp_ns, estimate.provisional, estimate.matches) == ("predicted", 7, True, 1)


def test_scans_and_measurements(steps):
    points = steps[0].scan.points
    with pytest.warns(tharsis.TharsisWarning, match="10 Hz"):
        scan = tharsis.ScanDecoder(options={}).decode(points=points, times=None, stamp_ns=None)
    assert scan.stamp_ns == scan.end_ns == len(scan.times_s) == len(scan.intensities) == 0
    scan = tharsis.Scan(stamp_ns=1, points=points, times_s=scan.times_s, intensities=scan.intensities)
    imu = tharsis.ImuSamples(stamps_ns=np.arange(2), angular_velocity=np.zeros((2, 3)), acceleration=np.ones((2, 3)))
    fix = tharsis.GnssFix(stamp_ns=1, latitude_deg=50.7, longitude_deg=7.1, height_m=60, covariance_m2=np.eye(3))
    assert tharsis.Measurements(scan, imu, [fix]).gnss == tharsis.Measurements(scan=scan, imu=imu, gnss=[fix]).gnss


def test_options():
    options: tharsis.Options = tharsis.load_options(file=HERE / "config-paper.yaml", preset="default")
    rows = {row.key: row for row in tharsis.describe_options(options=options)}
    row = rows["map.storage"]
    assert row == tharsis.Option(key=row.key, value="lattice", unit="", meaning=row.meaning, allowed=row.allowed)
    tharsis.Odometry(options)
    with pytest.raises(ValueError, match="order"):
        tharsis.Odometry({"spline.order": 9})
    assert isinstance(tharsis.__version__, str)


def test_recordings_and_runs(hall, tmp_path):
    recording = tharsis.Recording(hall, {"input.max_scans": 15})
    assert recording.scans == 15 and recording.T_base_lidar is None
    assert recording.T_lidar_imu.shape == (4, 4) and recording.p_lidar_gnss.shape == (3,)
    seen = []
    result = tharsis.run(
        source=[hall],
        options={"input.max_scans": 15, "mapping.loops": True},
        out=tmp_path / "out",
        cloud=tmp_path / "a.pcd",
        map=tmp_path / "a.tmap",
        threads=1,
        on_scan=lambda scan, estimate: seen.append(scan.end_ns == estimate.stamp_ns),
    )
    assert seen == [True] * 15 and result.summary["input"] == "hall-fast"
    assert tharsis.Result(result.trajectory, result.summary, result.optimized).optimized.poses.shape == (15, 4, 4)
    written = tharsis.read_trajectory(path=tmp_path / "out/trajectory.tum")
    estimate = tharsis.Trajectory(stamps_ns=written.stamps_ns, poses=written.poses)
    assert tharsis.evaluate(estimate=estimate, truth=recording.truth)["ate_m"] < 0.5
    with pytest.raises(tharsis.InputError):
        tharsis.Recording(tmp_path / "missing")
    with pytest.raises(tharsis.OutputError):
        tharsis.run(None, out=tmp_path / "a.pcd")
    assert issubclass(tharsis.OutputError, OSError) and issubclass(tharsis.TharsisWarning, UserWarning)


def test_mapping_and_localisation(steps, tmp_path):
    assert len(tharsis.Map.load(path=HERE.parent / "mapping/yard-v1.tmap").surfels()) > 0
    odometry = tharsis.Odometry(threads=1)
    mapper = tharsis.Mapper(odometry=odometry, loops=True, cloud_voxel_m=0.5, cloud_keeps_moving=True)
    mapper.set_base_frame(T_base_lidar=np.eye(4))
    mapper.set_gnss_antenna(p_lidar_gnss=[0, 0, 0])
    for step in steps:
        odometry.add_scan(step.scan)
        mapper.update()
    track, cloud = mapper.optimize(), mapper.cloud()
    assert isinstance(track, tharsis.OptimizedTrack) and len(track.trajectory.poses) == len(steps)
    assert (track.loops, track.georeference, track.fixes_used, track.fixes_rejected) == ([], None, 0, 0)
    assert isinstance(cloud, tharsis.Cloud) and len(cloud.points) > len(cloud.intensities)
    mapper.map().save(path=tmp_path / "a.tmap")
    mapper.add_gnss(fix=tharsis.GnssFix(0, 50.7, 7.1, 60))
    tharsis.Loop(from_ns=1, to_ns=2, T_from_to=np.eye(4))
    tharsis.Georeference(latitude_deg=50.7, longitude_deg=7.1, height_m=60, T_enu_map=np.eye(4))

    saved = tharsis.Map.load(tmp_path / "a.tmap")
    assert saved.georeference is None and saved.T_base_lidar.shape == (4, 4)
    odometry = tharsis.Odometry(threads=1)
    localizer = tharsis.Localizer(odometry=odometry, saved_map=saved)
    localizer.set_initial_pose(T_map_lidar=np.eye(4))
    statuses = []
    for step in steps:
        odometry.add_scan(step.scan)
        statuses.append(localizer.update().status)
    assert (statuses[0], statuses[-1], localizer.locked) == ("searching", "ok", True)
    assert np.linalg.norm(localizer.T_map_odom[:3, 3]) < 0.5


def test_the_private_names_that_its_ros_package_imports():
    from tharsis._frames import Frames, Pose, pose_of
    from tharsis._options import concerns_whole_runs

    assert Frames().find("a", "b") is None and Pose and callable(pose_of)
    assert concerns_whole_runs("input.topic") and not concerns_whole_runs("scan.budget")
