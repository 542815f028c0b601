"""Which field holds the point times."""

import numpy as np
import pytest
import ros_writers as ros
from cloud_writers import START_NS, write_pcd
from dump import assert_mentions, only, read, refusal
from room import sweep, with_fields

POINTS = sweep(0)[::5]
TIMES = POINTS["time"]
NS = START_NS + np.round(TIMES * 1e9).astype(np.int64)
RANGES = np.hypot(POINTS["x"], POINTS["y"])
SHUFFLED = np.random.default_rng(0).permutation(len(POINTS))


@pytest.fixture
def bag(tmp_path):
    def write(fields, order=slice(None)):
        return ros.write_bag(
            tmp_path / "bag", [ros.cloud(START_NS, with_fields(POINTS, fields)[order])], "mcap-none-cdr"
        )

    return write


FOUND = {
    "any case and unit": {("PointTimeUs", "f4"): TIMES * 1e6},
    "short": {("dt_ms", "f4"): TIMES * 1e3},
    "a hint": {("acquisition_timing_offset", "f4"): TIMES},
    "after one that was never set": {("timestamp", "f8"): 0, ("offset_time", "u4"): NS - START_NS},
    "after one that lost its digits": {("time", "f4"): NS / 1e9, ("t", "u4"): NS - START_NS},
    "after a time of flight": {("time_of_flight", "f4"): RANGES * 6.7, ("ticks", "u4"): NS - START_NS},
    "seconds and nanoseconds": {("stamp_nanosec", "u4"): NS % 10**9, ("stamp_sec", "i4"): NS // 10**9},
    "two fields of words": {("time_low", "u4"): NS % 2**32, ("time_high", "u4"): NS >> 32},
    "low and high word": {("timestamp", "i4", 2): NS.view("<i4").reshape(-1, 2)},
    "high and low word": {("timestamp", "u4", 2): np.c_[NS >> 32, NS % 2**32] + [0, 0]},
    "a count of seconds and nanoseconds": {("stamp", "u4", 2): np.c_[NS // 10**9, NS % 10**9]},
    "eight bytes": {("timestamp", "u1", 8): NS.view("u1").reshape(-1, 8)},
}


@pytest.mark.parametrize("order", [slice(None), SHUFFLED], ids=["in order", "shuffled"])
@pytest.mark.parametrize("case", FOUND)
def test_the_field_is_found_by_its_name_and_its_values(bag, case, order):
    dump = read(bag({("ring", "u2"): np.arange(len(POINTS)) % 16} | FOUND[case], order))
    np.testing.assert_allclose(only(dump.times), TIMES[order], atol=1e-6)
    assert not dump.warnings


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_cloud_files_follow_the_same_rules(encoding, tmp_path):
    (tmp_path / "times.txt").write_text("1700000000\n")
    write_pcd(tmp_path / "0.pcd", with_fields(POINTS, FOUND["after a time of flight"]), encoding)
    np.testing.assert_allclose(only(read(tmp_path).times), TIMES, atol=1e-6)


def test_a_count_of_two_in_a_text_file(tmp_path):
    (tmp_path / "times.txt").write_text("1700000000\n")
    rows = "".join(f"1 2 3 {time % 2**32} {time >> 32} 7\n" for time in NS.tolist())
    (tmp_path / "0.pcd").write_text("FIELDS x y z t ring\nTYPE F F F U U\nCOUNT 1 1 1 2 1\nDATA ascii\n" + rows)
    np.testing.assert_allclose(only(read(tmp_path).times), TIMES, atol=1e-6)


@pytest.mark.parametrize("count", [0, 4, 2**31])
def test_a_count_that_cannot_be_meant_is_one(count, tmp_path):
    message = ros.cloud(START_NS, with_fields(POINTS, {("t", "u4"): NS - START_NS}))
    for _, field in message.values["fields"]:
        field["count"] = count
    np.testing.assert_allclose(only(read(ros.write_bag(tmp_path / "bag", [message])).times), TIMES, atol=1e-6)


@pytest.mark.parametrize(("name", "values"), [("curvature", TIMES * 1e3), ("time_of_flight", RANGES * 6.7)])
def test_a_likely_field_is_never_passed_over_in_silence(bag, name, values):
    dump = read(path := bag({(name, "f4"): values}))
    assert len(only(dump.times)) == 0
    assert_mentions(only(dump.warnings), f"'{name}'", "rigid", "input.time_field")
    assert not read(path, point_times="none").warnings


def test_fields_of_other_meanings_are_no_times(bag):
    fields = {
        ("azimuth", "f4"): TIMES * 3600,
        ("curvature", "f4"): TIMES[SHUFFLED],
        ("tag", "u1"): 0,
        ("depth", "f4"): RANGES,
    }
    dump = read(bag(fields))
    assert (len(only(dump.times)), dump.warnings) == (0, [])


def test_an_option_names_the_field(bag):
    path = bag({("t", "f4"): TIMES / 2, ("curvature", "f4"): TIMES * 1e3})
    np.testing.assert_allclose(only(read(path, time_field="Curvature").times), TIMES, atol=1e-6)
    assert_mentions(refusal(path, time_field="tau"), "input.time_field", "'tau'", "curvature float32")


def test_absolute_times_of_two_lidars_just_after_power_on(tmp_path):
    stamps = [(index * 10**8, late_ns) for index in range(1, 5) for late_ns in (0, 2_000_000)]
    clouds = [
        ros.cloud(start + late, with_fields(POINTS, {("t", "f8"): start / 1e9 + TIMES})) for start, late in stamps
    ]
    dump = read(ros.write_bag(tmp_path / "bag", clouds))
    np.testing.assert_allclose(dump.times, [TIMES - late / 1e9 for _, late in stamps], atol=1e-6)
