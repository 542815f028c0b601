"""A recording as a sequence, and point times as a column of the cloud."""

import numpy as np
import pytest
import tharsis


def assert_same(ours, theirs):
    assert ours.scan.stamp_ns == theirs.scan.stamp_ns
    np.testing.assert_array_equal(ours.scan.points, theirs.scan.points)
    np.testing.assert_array_equal(ours.scan.times_s, theirs.scan.times_s)
    np.testing.assert_array_equal(ours.imu.stamps_ns, theirs.imu.stamps_ns)


@pytest.mark.parametrize(("is_demo", "skipped"), [(False, 0), (False, 5), (True, 0)])
def test_an_index_gives_what_the_iteration_gives_there_and_does_not_move_it(hall, is_demo, skipped):
    source, options = None if is_demo else hall, {"input.skip_scans": skipped, "input.max_scans": 9}
    steps, recording = list(tharsis.Recording(source, options)), tharsis.Recording(source, options)
    next(recording)
    assert len(recording) == len(steps) == 9
    for index in (4, 5, 5, 0, -1, np.int64(1), -9):
        assert_same(recording[index], steps[index])
    for ours, theirs in zip(recording[7:1:-3], steps[7:1:-3], strict=True):
        assert_same(ours, theirs)
    for index in (9, -10):
        with pytest.raises(IndexError):
            recording[index]
    assert_same(next(recording), steps[1])


def test_a_recording_with_no_index_has_no_length_but_can_be_counted_into(hall):
    recording = tharsis.Recording(hall)
    recording.scans = None
    with pytest.raises(TypeError, match="no index"):
        len(recording)
    assert recording and recording[79].scan.stamp_ns == list(recording)[-1].scan.stamp_ns
    with pytest.raises(IndexError):
        recording[80]


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_point_times_may_be_a_column_of_the_cloud(kind):
    whole, by_arrays, by_scan = (tharsis.Odometry() for _ in range(3))
    for measured in tharsis.Recording(None, {"input.max_scans": 4}):
        scan = measured.scan
        cloud = np.c_[scan.points, scan.times_s].astype(kind)
        expected = whole.add_scan(scan)
        for estimate in (
            by_arrays.add_scan(cloud, cloud[:, 3], stamp_ns=scan.stamp_ns),
            by_scan.add_scan(tharsis.Scan(scan.stamp_ns, cloud[:, :3], cloud[:, 3])),
        ):
            assert estimate.stamp_ns == expected.stamp_ns > scan.stamp_ns
            np.testing.assert_array_equal(estimate.pose, expected.pose)
