"""Bags whose messages lie out of order, or that are damaged in the middle."""

import re
import struct

import numpy as np
import pytest
import ros_writers as ros
from cloud_writers import PERIOD_NS, START_NS, random_imu, random_sweep, regular_stamps, write_folder
from dump import assert_mentions, only, peak_kb_and_bytes_read, read

STAMPS = regular_stamps(40)
SWEEPS = [random_sweep(index, 300) for index in range(40)]
IMU = random_imu(4.2, step_ns=25_000_000)
FAMILIES = ["ros1-lz4", "mcap-zstd-cdr", "rosbag2-sqlite3-none"]


def messages():
    return ros.in_order([*map(ros.cloud, STAMPS, SWEEPS), *map(ros.imu, *IMU)])


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return read(write_folder(tmp_path_factory.mktemp("folder"), SWEEPS, STAMPS, IMU))


def blocks(items, order):
    parts = np.array_split(np.array(items), len(order))
    return [item for index in order for item in parts[index]]


DISORDERS = {
    "reversed": lambda items: items[::-1],
    "shuffled": lambda items: np.random.default_rng(0).permutation(items).tolist(),
    "late blocks": lambda items: blocks(items, [0, 1, 5, 2, 4, 3]),
}


@pytest.mark.parametrize("disorder", DISORDERS)
@pytest.mark.parametrize("container", ros.CONTAINERS)
def test_rows_and_chunks_in_any_order(container, disorder, expected, tmp_path):
    dump = read(ros.write_bag(tmp_path / "bag", DISORDERS[disorder](messages()), container, chunk_bytes=12_000))
    assert (dump.content(), dump.count, dump.warnings) == (expected.content(), 40, [])


@pytest.mark.parametrize("container", ["ros1-none", "mcap-zstd-cdr"])
def test_disorder_within_one_chunk(container, expected, tmp_path):
    assert read(ros.write_bag(tmp_path / "bag", messages()[::-1], container, 10**7)).content() == expected.content()


@pytest.mark.parametrize("container", FAMILIES)
def test_files_that_overlap_are_merged_and_what_they_share_is_read_once(container, expected, tmp_path):
    def write(name, part):
        return ros.write_bag(tmp_path / name, part, container, chunk_bytes=12_000)

    dump = read(write("a_0", messages()[::2]), write("a_1", messages()[1::2]))
    assert (dump.content(), dump.warnings) == (expected.content(), [])
    dump = read(write("b_0", messages()[:140]), write("b_1", messages()[70:]))
    assert (dump.content(), dump.count) == (expected.content(), 40)
    assert_mentions(only(dump.warnings), "b_0", "b_1", "read once")


def test_messages_that_arrived_late_take_their_places(expected, tmp_path):
    late = messages()
    for topic, places in (("/points", {0: 1, 12: 3, 20: 1}), ("/imu", {30: 2, 90: 5})):
        series = [message for message in late if message.topic == topic]
        for index, overtaken_by in places.items():
            series[index].log_ns = series[index + overtaken_by].log_ns + 1
    dump = read(ros.write_bag(tmp_path / "bag", ros.in_order(late)))
    assert (dump.content(), dump.warnings) == (expected.content(), [])


@pytest.mark.parametrize("error_ms", [-5000, -330, 330, 1000])
def test_a_wrong_stamp_does_not_move_its_scan(error_ms, tmp_path):
    clouds, stamps = list(map(ros.cloud, STAMPS, SWEEPS)), STAMPS.copy()
    stamps[15] += error_ms * 10**6
    clouds[15].values["header"] = ros.header(stamps[15], "lidar")
    assert read(ros.write_bag(tmp_path / "bag", clouds)).stamps == stamps


@pytest.mark.parametrize("step_ms", [-1000, -1030, -3000, -(10**11)])
@pytest.mark.parametrize("container", FAMILIES)
def test_a_recorders_clock_that_is_set_back_is_no_disorder(container, step_ms, tmp_path):
    stamps = [stamp + step_ms * 10**6 * (index >= 15) for index, stamp in enumerate(STAMPS)]
    assert read(ros.write_bag(tmp_path / "bag", map(ros.cloud, stamps, SWEEPS), container, 12_000)).stamps == stamps


def test_sorting_holds_no_messages_in_memory(tmp_path):
    def peak_kb(count):
        clouds = [ros.cloud(stamp, random_sweep(0, 5000)) for stamp in regular_stamps(count)]
        return peak_kb_and_bytes_read(ros.write_bag(tmp_path / f"bag{count}", clouds[::-1], "mcap-none-cdr"))[0]

    assert peak_kb(400) < peak_kb(40) + 1500


PLAIN = ["ros1-none", "mcap-none-ros1-nochunks"]
CHUNKED = ["ros1-lz4", "ros1-bz2", "mcap-none-cdr", "mcap-zstd-cdr", "mcap-lz4-cdr-nosummary"]


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("filling", ["zeros", "noise"])
@pytest.mark.parametrize("container", [*PLAIN, *CHUNKED, "rosbag2-sqlite3-none"])
def test_reading_resumes_after_damage_and_says_what_is_lost(container, filling, closed, expected, tmp_path):
    path = ros.data_file(ros.write_bag(tmp_path / "bag", messages(), container, chunk_bytes=12_000))
    content = path.read_bytes()[: None if closed else -30]
    for start in (len(content) * share // 100 for share in (30, 41, 52, 63)):
        junk = bytes(20_000) if filling == "zeros" else np.random.default_rng(start).bytes(20_000)
        path.write_bytes(content[:start] + junk + content[start + len(junk) :])
        dump = read(path)
        sound = [
            stamp
            for stamp, points in zip(dump.stamps, dump.points, strict=True)
            if stamp in STAMPS and points.tobytes() == expected.points[STAMPS.index(stamp)].tobytes()
        ]
        assert sound == sorted(set(sound)) and {*STAMPS[:5], *STAMPS[-8:-1]} <= {*sound}
        # With no checksums, nothing shows that a scan's points reach into the damage.
        assert 30 <= len(sound) < 40 and len(dump.stamps) - len(sound) <= (0 if container in CHUNKED else 2)
        assert any(
            re.search(r"damaged.*(after the message recorded at 17|are lost|left out)|left out", line)
            for line in dump.warnings
        )


@pytest.mark.parametrize("length", [40, 9000, 2**31])
@pytest.mark.parametrize("container", PLAIN)
def test_a_damaged_length_costs_only_its_message(container, length, tmp_path):
    clouds = list(map(ros.cloud, STAMPS, SWEEPS))
    content = bytearray((path := ros.write_bag(tmp_path / "bag", clouds, container)).read_bytes())
    struct.pack_into(
        "<I", content, content.index(clouds[6].serialize("ros1")) - (4 if "ros1-" in container[:5] else 30), length
    )
    path.write_bytes(content)
    dump = read(path)
    assert [stamp for stamp in dump.stamps if stamp != STAMPS[6]] == STAMPS[:6] + STAMPS[7:]
    assert_mentions(" ".join(dump.warnings), path.name, "damaged")


def test_a_malformed_message_among_sound_ones_is_left_out(tmp_path):
    clouds = [
        ros.cloud(stamp, SWEEPS[0], **{"width": 999} if stamp == START_NS + PERIOD_NS else {}) for stamp in STAMPS
    ]
    dump = read(ros.write_bag(tmp_path / "bag", clouds))
    assert dump.stamps == STAMPS[:1] + STAMPS[2:]
    assert_mentions(" ".join(dump.warnings), "/points", "1700000000.203", "cut short", "39 of the 40")
