"""What `tharsis.Odometry` gives beside an estimate."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import tharsis

pytestmark = pytest.mark.filterwarnings("error::tharsis.TharsisWarning")


@pytest.fixture(scope="module")
def scans():
    return [measured.scan for measured in itertools.islice(tharsis.Recording(None), 14)]


@pytest.mark.parametrize(("per_ns", "unit"), [(1000, "µs"), (10**6, "ms")])
def test_stamps_in_another_unit_are_named_once(scans, per_ns, unit):
    odometry = tharsis.Odometry()
    with pytest.warns(tharsis.TharsisWarning) as caught:
        for scan in scans[:6]:
            odometry.add_scan(scan.points, stamp_ns=(10**18 + scan.stamp_ns) // per_ns)
        for stamp_ns in range(0, 10**9, 5_000_000):
            odometry.add_imu(stamp_ns // per_ns, [0, 0, 0], [0, 0, 9.8])
    texts = [str(warning.message) for warning in caught if f"seem to be in {unit}:" in str(warning.message)]
    assert len(texts) == 2 and "scans" in texts[0] and "IMU" in texts[1]


def test_a_frame_stays_as_it_was(scans):
    odometry = tharsis.Odometry()
    assert odometry.frame() is None
    estimate = [odometry.add_scan(scan) for scan in scans[:12]][-1]
    frame, deskewed = odometry.frame(), odometry.deskewed_points()
    odometry.add_scan(scans[12])
    np.testing.assert_array_equal(frame.estimate.pose, estimate.pose)
    np.testing.assert_array_equal(frame.deskew(scans[11]), deskewed)
    assert len(frame.points()) == estimate.points and frame.R_level_odom() is None
    assert frame.revised_start()[0].stamp_ns == scans[0].end_ns
    assert frame.motion_covariance(scans[8].end_ns, estimate.stamp_ns).shape == (6, 6)


def test_an_event_is_ongoing_until_it_can_be_taken(scans):
    odometry = tharsis.Odometry()
    for scan in scans[:12]:
        odometry.add_scan(scan)
    with pytest.warns(tharsis.TharsisWarning, match="points") as caught:
        estimate = odometry.add_scan([], stamp_ns=scans[12].stamp_ns)
    event = tharsis.Event("no_points", estimate.stamp_ns, estimate.stamp_ns, str(caught[0].message))
    assert (estimate.reason, estimate.imu) == ("few_points", "none")
    assert event in odometry.ongoing_events() and event not in odometry.take_events()
    odometry.add_scan(scans[13])
    assert event in odometry.take_events() and not odometry.take_events()


def test_the_state_at_each_sample_is_that_of_a_whole_run():
    options, odometry, states, last_ns = {"input.max_scans": 20}, tharsis.Odometry(), {}, None
    assert not odometry.awaits_imu(0) and odometry.state_at(0) is None and odometry.imu_calibration() is None
    for measured in tharsis.Recording(None, options):
        odometry.add_imu(measured.imu)
        assert not odometry.awaits_imu(measured.scan.end_ns) and odometry.awaits_imu(measured.scan.end_ns + 10**9)
        if last_ns:
            state = odometry.state_at((last_ns // 10**7 + 5) * 10**7)
            states[state.stamp_ns] = state
        last_ns = odometry.add_scan(measured.scan).stamp_ns
    whole = {state.stamp_ns: state for state in tharsis.run(None, options | {"output.imu_rate": True}).states}
    for stamp_ns, state in states.items():
        for name, value in vars(state).items():
            np.testing.assert_allclose(getattr(whole[stamp_ns], name), value, atol=1e-12)


def test_a_given_time_offset_moves_the_samples():
    odometry = tharsis.Odometry({"imu.fix_time_offset": True})
    odometry.set_imu_time_offset(0.2)
    for measured in tharsis.Recording(None, {"input.max_scans": 20}):
        odometry.add_imu(replace(measured.imu, stamps_ns=measured.imu.stamps_ns + 200_000_000))
        estimate = odometry.add_scan(measured.scan)
    assert estimate.imu == "fused" and odometry.imu_calibration().time_offset_s == pytest.approx(0.2)
    assert odometry.state_at(estimate.stamp_ns + 210_000_000).stamp_ns == pytest.approx(
        estimate.stamp_ns + 10**7, abs=2
    )
