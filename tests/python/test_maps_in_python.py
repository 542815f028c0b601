"""Maps and localisation, scan by scan."""

import os

import numpy as np
import pytest
import tharsis


def follow(recording, odometry, follower):
    results = []
    for measured in recording:
        odometry.add_imu(measured.imu)
        odometry.add_scan(measured.scan)
        results.append(follower.update())
    return results


@pytest.fixture(scope="module")
def mapper():
    odometry = tharsis.Odometry()
    mapper = tharsis.Mapper(odometry, loops=True, cloud_voxel_m=0.3)
    follow(tharsis.Recording(None, {"input.max_scans": 120}), odometry, mapper)
    return mapper


def test_the_optimised_track_and_the_cloud_fit_the_scene(mapper):
    track = mapper.optimize()
    assert len(track.trajectory.poses) == 120 and track.georeference is None
    truth = tharsis.Recording(None).truth
    assert tharsis.evaluate(track.trajectory, truth)["ate_m"] < 0.03
    cloud = mapper.cloud()
    heights = cloud.points @ truth.poses[20, 2, :3] + truth.poses[20, 2, 3]
    assert np.percentile(heights, 5) == pytest.approx(0, abs=0.15) and len(cloud.intensities) == 0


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


def test_a_gap_starts_a_new_search_from_a_guess_in_the_map(mapper):
    steps, odometry = list(tharsis.Recording(None, {"input.max_scans": 106})), tharsis.Odometry()
    localizer = tharsis.Localizer(odometry, mapper.map())
    assert follow(steps[50:90], odometry, localizer)[-1].status == "ok"
    T_map_odom = localizer.T_map_odom
    tracked, guess = odometry.add_scan(steps[105].scan), localizer.update()
    assert guess.status == "searching" and not localizer.locked
    np.testing.assert_allclose(guess.pose, T_map_odom @ tracked.pose, atol=1e-9)


def test_a_saved_map_keeps_the_mounting(mapper, tmp_path):
    np.testing.assert_array_equal(mapper.map().T_base_lidar, np.eye(4))
    T_base_lidar = [[0, -1, 0, 0.3], [1, 0, 0, 0.1], [0, 0, 1, 0.5], [0, 0, 0, 1]]
    odometry = tharsis.Odometry()
    mounted = tharsis.Mapper(odometry, loops=True)
    mounted.set_base_frame(T_base_lidar)
    for wrong in (np.eye(3), np.diag([2, 1, 1, 1])):
        with pytest.raises(ValueError, match="pose"):
            mounted.set_base_frame(wrong)
    follow(tharsis.Recording(None, {"input.max_scans": 2}), odometry, mounted)
    mounted.map().save(tmp_path / "mounted.tmap")
    np.testing.assert_allclose(tharsis.Map.load(tmp_path / "mounted.tmap").T_base_lidar, T_base_lidar, atol=1e-12)


def test_there_is_no_map_until_a_surface_is_seen():
    odometry = tharsis.Odometry()
    mapper = tharsis.Mapper(odometry, loops=True)
    with pytest.raises(tharsis.InputError, match="no scan showed a surface"):
        mapper.map()
    follow(tharsis.Recording(None, {"input.max_scans": 2}), odometry, mapper)
    assert len(mapper.map().surfels()) > 0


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


def test_a_recordings_fixes_give_the_whole_runs_georeference(hall, tmp_path):
    for path in hall.iterdir():
        if path.name != "calibration.yaml":
            (tmp_path / path.name).symlink_to(path)
    (tmp_path / "calibration.yaml").write_text("p_lidar_gnss: [0, 0, 0.5]")
    truth = tharsis.Recording(hall).truth
    chosen = np.searchsorted(truth.stamps_ns, truth.stamps_ns[0] + np.arange(1, 38) * 200_000_000)
    antennas = (truth.poses[chosen] @ [0, 0, 0.5, 1])[:, :3] + np.array([100, 100, 0])
    antennas[20, 0] += 50
    rows = [
        f"{stamp_ns},{north / 110_574.3:.10f},{east / 111_319.5:.10f},{up:.3f},0.1,0.1,0.1\n"
        for stamp_ns, (east, north, up) in zip(truth.stamps_ns[chosen], antennas, strict=True)
    ]
    (tmp_path / "gnss.csv").write_text("".join(rows))

    recording, odometry = tharsis.Recording(tmp_path, {"mapping.gnss": True}), tharsis.Odometry()
    mapper = tharsis.Mapper(odometry)
    assert recording.p_lidar_gnss.tolist() == [0, 0, 0.5]
    mapper.set_gnss_antenna(recording.p_lidar_gnss)
    for measured in recording:
        odometry.add_imu(measured.imu)
        odometry.add_scan(measured.scan)
        for fix in measured.gnss:
            mapper.add_gnss(fix)
        mapper.update()
    track = mapper.optimize()
    assert (track.fixes_used, track.fixes_rejected) == (36, 1)
    whole = tharsis.run(tmp_path, {"mapping.gnss": True}).optimized
    np.testing.assert_allclose(track.georeference.T_enu_map @ track.trajectory.poses, whole.poses, atol=1e-9)


@pytest.mark.parametrize("keeps", [False, True])
def test_the_cloud_keeps_what_moved_as_in_a_whole_run(hall, tmp_path, keeps):
    options = {"input.max_scans": 25, "mapping.cloud_voxel": 0.3, "mapping.cloud_keeps_moving": keeps}
    summary = tharsis.run(hall, options, cloud=tmp_path / "hall.ply").summary
    odometry = tharsis.Odometry()
    mapper = tharsis.Mapper(odometry, cloud_voxel_m=0.3, cloud_keeps_moving=keeps)
    follow(tharsis.Recording(hall, options), odometry, mapper)
    assert len(mapper.cloud().points) == summary["mapping"]["cloud_points"]


def test_a_cloud_that_was_not_asked_for_names_the_argument():
    with pytest.raises(RuntimeError, match="cloud_voxel_m"):
        tharsis.Mapper(tharsis.Odometry()).cloud()


def test_a_missed_update_costs_only_that_scan(mapper):
    steps, odometry = list(tharsis.Recording(None, {"input.max_scans": 16})), tharsis.Odometry()
    followers = [tharsis.Mapper(odometry), tharsis.Localizer(odometry, mapper.map())]
    with pytest.warns(tharsis.TharsisWarning, match="left out") as caught:
        for index, measured in enumerate(steps):
            odometry.add_scan(measured.scan)
            for follower in followers if index not in (3, 13) else []:
                follower.update()
    assert len(caught) == 4 and len(followers[0].optimize().trajectory.poses) == 14


def test_a_frame_with_a_stray_stamp_leaves_no_trace_in_the_maps(tmp_path):
    scans = [measured.scan for measured in tharsis.Recording(None, {"input.max_scans": 40})]
    stray = tharsis.Scan(scans[25].stamp_ns + 3_000_000_000, scans[25].points, scans[25].times_s)
    results = []
    for given in ([*scans[:25], *scans[26:]], [*scans[:25], stray, *scans[26:]]):
        odometry, frames = tharsis.Odometry(), []
        for scan in given:
            odometry.add_scan(scan)
            frames.append(odometry.frame())
        later = tharsis.Mapper(odometry, cloud_voxel_m=0.3)
        for frame, scan in zip(frames, given, strict=True):
            later.add_frame(frame, scan)
        later.map().save(tmp_path / "a.tmap")
        stamps_ns = later.optimize().trajectory.stamps_ns.tolist()
        results.append((stamps_ns, later.cloud().points.tobytes(), (tmp_path / "a.tmap").read_bytes()))
    assert len(results[1][0]) == 39 and results[0] == results[1]
