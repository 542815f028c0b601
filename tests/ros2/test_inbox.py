"""Which IMU samples each scan gets when stamps go wrong."""

import pytest
from tharsis_ros.inbox import Inbox
from tharsis_ros.strays import StrayFilter

START_NS, STEP_NS = 1_700_000_000 * 10**9, 10**7


def feed(inbox, scan, wrong=None):
    """Puts ten samples, some with another stamp, and gives the numbers of those that the scan then gets."""
    for index in range(10 * scan, 10 * scan + 10):
        inbox.put_sample(START_NS + index * STEP_NS + (wrong or {}).get(index, 0), index)
    return inbox.take_samples(START_NS + (10 * scan + 8) * STEP_NS, 0)


@pytest.mark.parametrize("error_ns", [-START_NS, -(10**9), 10**9, 10**15])
def test_a_stray_sample_costs_only_itself(error_ns):
    inbox = Inbox(5)
    taken = [feed(inbox, scan, {23: error_ns}) for scan in range(5)]
    assert taken[2] == [19, 20, 21, 22, 24, 25, 26, 27, 28] and taken[3] == list(range(29, 39))


@pytest.mark.parametrize("error_ns", [-START_NS, 10**15])
def test_a_burst_of_wrong_stamps_does_not_block_later_scans(error_ns):
    inbox = Inbox(5)
    taken = [feed(inbox, scan, dict.fromkeys([23, 24, 25], error_ns)) for scan in range(5)]
    assert taken[3] == list(range(29, 39))


def test_samples_after_a_rewind_wait_for_the_scans_after_it():
    inbox = Inbox(5)
    for scan in range(40):
        feed(inbox, scan)
    for index in range(10):
        inbox.put_sample(START_NS + index * STEP_NS, index)
    assert inbox.take_samples(START_NS + 408 * STEP_NS, 0) == []
    inbox.rewind()
    assert inbox.take_samples(START_NS + 8 * STEP_NS, 0) == list(range(9))


@pytest.mark.parametrize("stamps", [[0, 1, 50, 51, 52], [50, 51, 0, 1, 2], [0, 20, 40, 60, 61]])
def test_a_real_jump_or_a_slow_sensor_loses_nothing(stamps):
    clock = StrayFilter(10)
    assert [passed for stamp in stamps for passed, _ in clock.admit(stamp, None)] == stamps
