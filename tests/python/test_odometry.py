"""`tharsis.Odometry` and the arrays that it takes."""

import copy
import itertools
import pickle
import sys
import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
import tharsis

pytestmark = pytest.mark.filterwarnings("error::tharsis.TharsisWarning")


@pytest.fixture(scope="module")
def scans():
    return [measured.scan for measured in itertools.islice(tharsis.Recording(None), 14)]


def last_pose(scans, feed):
    odometry = tharsis.Odometry()
    return [feed(odometry, scan) for scan in scans][-1].pose


def structured(scan, time_name, time_type, times, order="<"):
    fields = [("ring", "u1"), *((axis, order + "f4") for axis in "xyz"), (time_name, order + time_type)]
    cloud = np.zeros(len(scan.points), fields)
    cloud["x"], cloud["y"], cloud["z"] = scan.points.T
    cloud[time_name] = times
    return cloud


def test_scan_by_scan_gives_the_commands_poses(command, hall, tmp_path):
    command("run", hall, "--out", "out")
    recording, odometry, estimates = tharsis.Recording(hall), tharsis.Odometry(), []
    for measured in recording:
        scan, imu = measured.scan, measured.imu
        odometry.add_imu(imu.stamps_ns, imu.angular_velocity, imu.acceleration)
        estimates.append(odometry.add_scan(scan.points, scan.times_s, stamp_ns=scan.stamp_ns))
    revised = odometry.revised_start()
    estimates[: len(revised)] = revised

    written = tharsis.read_trajectory(tmp_path / "out/trajectory.tum")
    assert written.stamps_ns.tolist() == [estimate.stamp_ns for estimate in estimates]
    np.testing.assert_allclose([estimate.pose for estimate in estimates], written.poses, atol=5.1e-7, rtol=0)
    np.testing.assert_array_equal([estimate.pose for estimate in estimates], tharsis.run(hall).trajectory.poses)

    last = estimates[-1]
    np.testing.assert_allclose(odometry.pose_at(last.stamp_ns), last.pose, atol=1e-3)
    assert odometry.motion_covariance(estimates[-11].stamp_ns, last.stamp_ns).shape == (6, 6)
    up_in_odom = recording.truth.poses[20, 2, :3]
    np.testing.assert_allclose(odometry.R_level_odom()[2], up_in_odom, atol=0.03)

    # The hall's floor is 2.8 m below the start, and its ceiling 6.2 m above.
    heights = (odometry.deskewed_points() @ last.pose[:3, :3].T + last.pose[:3, 3])[:, 2]
    np.testing.assert_allclose(np.percentile(heights, [1, 99]), [-2.8, 6.2], atol=0.15)
    surfels = odometry.local_map()
    np.testing.assert_allclose(np.percentile(surfels["position"][:, 2], [1, 99]), [-2.8, 6.2], atol=0.15)
    np.testing.assert_allclose(np.linalg.norm(surfels["normal"], axis=1), 1, atol=1e-3)
    assert len(np.unique(surfels["cell_size_m"] / 2.0 ** surfels["level"])) == 1


LAYOUTS = {
    "float64": lambda scan: (scan.points.astype(float), scan.times_s.astype(float)),
    "rows of four": lambda scan: (np.c_[scan.points, scan.times_s], scan.times_s),
    "by columns": lambda scan: (np.asfortranarray(scan.points), scan.times_s),
    "lists": lambda scan: (scan.points.tolist(), scan.times_s.tolist()),
    "structured": lambda scan: (structured(scan, "time", "f4", scan.times_s),),
    "big-endian": lambda scan: (structured(scan, "time", "f4", scan.times_s, ">"),),
    "nanoseconds": lambda scan: (structured(scan, "t", "u4", np.round(scan.times_s.astype(float) * 1e9)),),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_pose(scans, layout):
    pose = last_pose(scans, lambda odometry, scan: odometry.add_scan(*LAYOUTS[layout](scan), stamp_ns=scan.stamp_ns))
    np.testing.assert_allclose(pose, last_pose(scans, tharsis.Odometry.add_scan), atol=1e-3 * (layout == "nanoseconds"))


def test_float32_rows_are_not_copied():
    rows = np.ones((100, 4), np.float32)
    rows.flags.writeable = False
    assert np.shares_memory(tharsis.ScanDecoder().decode(rows, stamp_ns=0).points, rows)
    assert tharsis.Odometry().add_scan(rows, stamp_ns=0).stamp_ns == 0


def test_float32_seconds_are_not_copied(scans):
    for scan in scans:
        assert np.shares_memory(
            tharsis.ScanDecoder().decode(scan.points, scan.times_s, stamp_ns=0).times_s, scan.times_s
        )


@pytest.mark.parametrize("options", [{}, {"input.point_times": "azimuth"}, {"input.time_unit": "ms"}])
def test_float32_times_follow_the_same_rules_as_float64(options):
    random, decoders = np.random.default_rng(0), [tharsis.ScanDecoder(options) for _ in range(2)]
    for index in range(600):
        stamp_ns, count = index % 30 * 10**8, random.integers(1, 70)
        points = random.normal(size=(count, 3)).astype("f4")
        points[random.random(count) < 0.1] = random.choice([0, np.nan, np.inf])
        start_s, scale = random.choice([0, 0, -0.1, 1e-9 * stamp_ns, 50]), random.choice([1, 1, 1, 1e3, 0])
        times = ((start_s + 0.1 * random.random(count)) * scale).astype("f4")
        times[random.random(count) < 0.02] = random.choice([0, np.nan, np.inf, 7])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            single = decoders[0].decode(points, times, stamp_ns=stamp_ns)
            double = decoders[1].decode(points, times.astype(float), stamp_ns=stamp_ns)
        np.testing.assert_array_equal(single.times_s, double.times_s)


def test_an_estimate_can_be_pickled_copied_and_moved_by_a_list(scans):
    odometry = tharsis.Odometry()
    estimate = [odometry.add_scan(scan) for scan in scans][-1]
    fields = [name for name, value in vars(tharsis.Estimate).items() if isinstance(value, property)]
    assert {*fields} == {*estimate.__getstate__()}
    for twin in (pickle.loads(pickle.dumps(estimate)), copy.deepcopy(estimate)):
        for name in fields:
            np.testing.assert_array_equal(getattr(twin, name), getattr(estimate, name))
    np.testing.assert_allclose(estimate.in_base_frame(np.eye(4, dtype=int).tolist()).pose, estimate.pose)
    with pytest.raises(ValueError, match="4x4"):
        estimate.in_base_frame([1, 2, 3])


def test_options_of_whole_runs_pass_at_their_defaults():
    tharsis.Odometry(tharsis.load_options(preset="paper") | {"input.time_unit": "ms"})


def test_a_missing_stamp_comes_from_absolute_times_or_is_assumed(scans):
    decoder, scan = tharsis.ScanDecoder(), scans[0]
    assert decoder.decode(scan.points, 1.7e9 + scan.times_s.astype(float)).stamp_ns == 1_700_000_000 * 10**9
    decoder = tharsis.ScanDecoder()
    with pytest.warns(tharsis.TharsisWarning, match="10 Hz"):
        assert decoder.decode(scan.points).stamp_ns == 0
    assert decoder.decode(scan.points).stamp_ns == 100_000_000


@pytest.mark.parametrize("points", [[], np.full((50, 3), np.nan), np.zeros(0, [(axis, "f4") for axis in "xyz"])])
def test_a_scan_with_no_usable_point_is_predicted(points):
    odometry = tharsis.Odometry()
    with pytest.warns(tharsis.TharsisWarning, match="points"):
        assert odometry.add_scan(points, stamp_ns=0).status == "predicted"
    assert len(odometry.local_map()) == 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: tharsis.Odometry({"spline.ordre": 3}), ValueError, "spline.order"),
        (lambda _: tharsis.Odometry({"spline.order": 2.5}), ValueError, "whole number"),
        (lambda _: tharsis.Odometry({"input.topic": "a"}), ValueError, "input.topic would have no effect"),
        (lambda _: tharsis.Odometry({"mapping.loops": True}), ValueError, "mapping.loops would have no effect"),
        (lambda _: tharsis.Odometry({"output.level": True}), ValueError, "output.level would have no effect"),
        (lambda _: tharsis.ScanDecoder({"input.topic": "a"}), ValueError, "input.topic would have no effect"),
        (lambda odometry: odometry.add_imu(1, [0, 0, 0]), TypeError, "accelerations"),
        (lambda odometry: odometry.add_scan(np.ones((3, 500)), stamp_ns=0), ValueError, r"\(3, 500\)"),
        (lambda odometry: odometry.add_scan("cloud.pcd", stamp_ns=0), TypeError, "numbers"),
        (lambda odometry: odometry.add_scan(np.ones((5, 3)), [0, 1], stamp_ns=0), ValueError, "2 times for 5"),
        (lambda odometry: odometry.add_scan(tharsis.Scan(0, np.ones((5, 3)), np.ones(2))), ValueError, "each point"),
        (lambda odometry: odometry.add_scan(np.ones((5, 3)), stamp_ns=1.5), TypeError, "nanoseconds"),
        (lambda odometry: odometry.add_scan(np.ones(5, [("x", "f4")]), stamp_ns=0), ValueError, "x, y and z"),
        (lambda odometry: odometry.add_imu(0.5, [0, 0, 0], [0, 0, 9.8]), TypeError, "nanoseconds"),
        (lambda odometry: odometry.add_imu([1, 2], [0, 0, 0], [0, 0, 9.8]), ValueError, "each IMU stamp"),
        (lambda odometry: odometry.set_imu_mounting(2 * np.eye(4)), ValueError, "rotation"),
    ],
)
def test_bad_arguments_raise(call, error, message):
    with pytest.raises(error, match=message):
        call(tharsis.Odometry())


def test_other_threads_run_during_a_scan(scans):
    odometry, engine_called, seen = tharsis.Odometry(threads=1), threading.Event(), []
    other = threading.Thread(target=lambda: engine_called.wait() and seen.append(True))
    other.start()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # The other thread then runs only if the GIL is given up.
    try:
        engine_called.set()
        for index in range(2000):
            odometry.add_scan(replace(scans[0], stamp_ns=index * 10**8))
            if seen:
                break
        assert seen
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_parts_of_a_turn_with_their_times_in_two_words(scans):
    odometry, estimates = tharsis.Odometry(), []
    with pytest.warns(tharsis.TharsisWarning, match="parts of a turn"):
        for scan in scans:
            times_ns = scan.stamp_ns + np.round(scan.times_s.astype(float) * 1e9).astype(np.int64)
            cloud = structured(scan, "timestamp", "(2,)u4", times_ns.view("u4").reshape(-1, 2))
            for part in np.array_split(np.argsort(times_ns, kind="stable"), 4):
                estimates.append(odometry.add_scan(cloud[part], stamp_ns=int(times_ns[part[0]])))
    assert [estimate.parts for estimate in estimates[:12]] == [1, 0, 0, 0, 4, 0, 0, 4, 0, 0, 0, 4]
    assert estimates[4].replaces_first and estimates[5].skipped
    np.testing.assert_allclose(estimates[-1].pose, last_pose(scans, tharsis.Odometry.add_scan), atol=0.01)
    assert len(odometry.deskewed_points()) == len(scans[-1].points)


def test_a_likely_time_field_is_named_and_an_option_takes_it(scans):
    scan = scans[0]
    cloud = np.sort(structured(scan, "curvature", "f4", scan.times_s * 1e3), order="curvature")
    with pytest.warns(tharsis.TharsisWarning, match="'curvature'.*input.time_field"):
        assert len(tharsis.ScanDecoder().decode(cloud, stamp_ns=0).times_s) == 0
    decoded = tharsis.ScanDecoder({"input.time_field": "curvature"}).decode(cloud, stamp_ns=0)
    np.testing.assert_allclose(decoded.times_s, np.sort(scan.times_s), atol=1e-7)
