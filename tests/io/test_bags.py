"""Containers: whole, split, cut off, damaged and oversized."""

import shutil
import sqlite3
import struct
from functools import cache

import numpy as np
import pytest
import ros_writers as ros
import zstandard
from cloud_writers import PERIOD_NS, START_NS, random_imu, random_sweep, regular_stamps, write_folder, write_pcd
from cuts import cut_off
from dump import assert_mentions, attempt, only, peak_kb_and_bytes_read, read, refusal

STAMPS = regular_stamps(12)
SWEEPS = [random_sweep(index, 1500) for index in range(12)]
IMU = random_imu(1.4, step_ns=10_000_000)
CLOUDS = [ros.cloud(stamp, sweep) for stamp, sweep in zip(STAMPS, SWEEPS, strict=True)]
SAMPLES = [ros.imu(stamp, values) for stamp, values in zip(*IMU, strict=True)]
MESSAGES = ros.in_order(CLOUDS + SAMPLES)
FAMILIES = ["ros1-lz4", "mcap-zstd-cdr", "rosbag2-sqlite3-none"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return read(write_folder(tmp_path_factory.mktemp("folder"), SWEEPS, STAMPS, IMU))


@pytest.mark.parametrize("container", ros.CONTAINERS)
def test_each_container_gives_what_its_folder_gives(container, expected, tmp_path):
    bag = ros.write_bag(tmp_path / "bag", MESSAGES, container)
    dump = read(bag)
    assert (dump.content(), dump.count, dump.warnings) == (expected.content(), 12, [])
    assert read(bag, skip_scans=5).stamps == STAMPS[5:]
    if bag.is_dir():
        assert read(bag / "metadata.yaml").content() == expected.content()
        (bag / "metadata.yaml").unlink()
        assert read(bag).content() == read(ros.data_file(bag)).content() == expected.content()
        assert len(list(bag.iterdir())) == 1


@cache
def cloud_bytes(encoding):
    return [message.serialize(encoding) for message in CLOUDS]


@pytest.mark.parametrize("container", ros.CONTAINERS)
def test_cut_off_at_100_places_gives_all_whole_scans(container, expected, tmp_path):
    bag = ros.write_bag(tmp_path / "bag", MESSAGES, container, chunk_bytes=100_000)
    path = ros.data_file(bag)
    counts = set()
    for size, whole in cut_off(path, MESSAGES, container, tmp_path):
        dump = attempt(bag)
        counts.add(len(whole))
        assert dump.stamps == [STAMPS[index] for index in whole], size
        assert [points.tobytes() for points in dump.points] == [expected.points[index].tobytes() for index in whole]
        if whole:
            assert_mentions(only(dump.warnings), path.name, "cut off")
        else:
            assert_mentions(dump.error, bag.name)
    assert len(counts) > 1


def test_a_cut_database_is_read_though_the_top_of_its_tree_is_lost(tmp_path):
    filler = [ros.imu(START_NS + 2 * 10**9 + index, range(6)) for index in range(8000)]
    path = ros.data_file(ros.write_bag(tmp_path / "bag", MESSAGES + filler, "rosbag2-sqlite3-none"))
    path.write_bytes(path.read_bytes()[:600_000])
    assert read(path).stamps == STAMPS


def test_a_database_is_read_with_its_write_ahead_log(tmp_path):
    path = ros.data_file(ros.write_bag(tmp_path / "bag", CLOUDS[:1], "rosbag2-sqlite3-none"))
    database = sqlite3.connect(path)
    database.execute("PRAGMA journal_mode = WAL")
    with database:
        database.execute("INSERT INTO messages VALUES (2, 1, ?, ?)", (CLOUDS[1].log_ns, cloud_bytes("cdr")[1]))
    copy = shutil.copytree(path.parent, tmp_path / "odd name?#%")
    database.close()
    assert read(copy).stamps == STAMPS[:2]


@pytest.mark.parametrize("compression", ["none", "bz2", "lz4"])
def test_an_active_bag_gives_its_open_chunk_too(compression, tmp_path):
    content = bytearray(ros.write_bag(tmp_path / "bag", MESSAGES, f"ros1-{compression}", 10**9).read_bytes())
    # Until a recorder closes them, the header and the chunk have zeros for their positions and sizes.
    at = content.index(b"index_pos=") + 10
    content[at : at + 8] = bytes(8)
    at = content.index(b"size=") + 5
    (length,) = struct.unpack_from("<I", content, at + 4)
    content[at : at + 8] = bytes(8)
    path = tmp_path / "run.bag.active"
    path.write_bytes(content[: at + 8 + length - (4 if compression == "lz4" else 0)])
    dump = read(path)
    assert dump.stamps == STAMPS
    assert_mentions(only(dump.warnings), "never closed")


@pytest.mark.parametrize("container", ros.CONTAINERS)
def test_zeros_after_a_power_loss_are_a_cut(container, expected, tmp_path):
    path = ros.data_file(ros.write_bag(tmp_path / "bag", MESSAGES, container, chunk_bytes=100_000))
    content = path.read_bytes()
    # The cut falls among the points of a scan, which the zeros then seem to complete.
    kept = content[: len(content) * 4 // 5].rstrip(b"\0")
    path.write_bytes(kept)
    whole = read(path).stamps
    path.write_bytes(kept.ljust(len(content), b"\0"))
    dump = read(path)
    assert dump.stamps == whole
    assert dump.content()[1][0] == expected.content()[1][0][: len(whole)]
    assert_mentions(only(dump.warnings), "cut off")


@pytest.mark.parametrize("container", ["ros1-none", "mcap-none-ros1-nochunks"])
@pytest.mark.parametrize("damage", [b"\0", b"\x7f"])
def test_damage_in_an_unclosed_bag_says_how_much_is_lost(container, damage, tmp_path):
    path = ros.write_bag(tmp_path / "bag", CLOUDS, container, chunk_bytes=10**9)
    content = bytearray(path.read_bytes()[:-20])
    at = content.index(cloud_bytes("ros1")[3]) + len(cloud_bytes("ros1")[3])
    content[at : at + 16] = damage * 16
    path.write_bytes(content)
    dump = read(path)
    assert dump.stamps == STAMPS[:4] + STAMPS[5:]
    assert_mentions(dump.warnings[0], "damaged", f"byte {at}", "recorded at 1700000000.403 s")


def test_a_newest_part_of_zeros_is_left_out(tmp_path):
    ros.write_bag(tmp_path / "run_0", CLOUDS)
    (tmp_path / "run_1.bag.active").write_bytes(bytes(65536))
    dump = read(tmp_path)
    assert dump.stamps == STAMPS
    assert_mentions(only(dump.warnings), "run_1", "only zeros")


@pytest.mark.parametrize(("numbers", "after_gap"), [((0, 1, 3), "_3.bag"), ((1, 2, 3), "_1.bag"), ((0, 1, 0), None)])
def test_a_missing_part_is_noticed_among_dated_names(numbers, after_gap, tmp_path):
    for index, number in enumerate(numbers):
        ros.write_bag(tmp_path / f"rooster_2020-03-10-10-3{index}-30_{number}", CLOUDS[4 * index :][:4])
    dump = read(tmp_path)
    assert dump.stamps == STAMPS
    assert [f"{after_gap}: the part before it" in warning for warning in dump.warnings] == [True] * bool(after_gap)


def test_a_recording_is_never_read_twice_silently(tmp_path):
    bag = ros.write_bag(tmp_path / "bag", CLOUDS, "rosbag2-sqlite3-none")
    dump = read(*bag.iterdir(), bag)
    assert (dump.stamps, dump.warnings) == (STAMPS, [])
    assert_mentions(only(read(bag, ros.write_bag(tmp_path / "copy", CLOUDS[3:])).warnings), "copy.bag", "overlap")


def test_maps_and_a_calibration_beside_a_bag(tmp_path):
    ros.write_bag(tmp_path / "run", MESSAGES)
    (tmp_path / "calibration.yaml").write_text("T_lidar_imu: [1, 2, 3, 0, 0, 0, 1]\n")
    for name in ("GlobalMap", "SurfMap"):
        write_pcd(tmp_path / f"{name}.pcd", SWEEPS[0])
    dump = read(tmp_path)
    assert (dump.stamps, dump.T_lidar_imu[:3, 3].tolist(), dump.warnings) == (STAMPS, [1, 2, 3], [])
    for stamp in STAMPS:
        write_pcd(tmp_path / f"{stamp}.pcd", SWEEPS[0])
    assert any("the cloud files are read" in warning for warning in read(tmp_path).warnings)


@pytest.mark.parametrize("container", FAMILIES)
def test_parts_are_one_stream_with_the_tf_of_the_first(container, expected, tmp_path):
    mount = ros.tf(START_NS, [("lidar", "imu", [1, 2, 3, 0, 0, 0, 1])])
    samples = [ros.imu(stamp, values, frame="imu") for stamp, values in zip(*IMU, strict=True)]
    folder = tmp_path / "parts"
    folder.mkdir()
    for index, part in enumerate(np.array_split(np.array([mount, *ros.in_order(CLOUDS + samples)]), 11)):
        path = ros.data_file(ros.write_bag(tmp_path / f"run_{index}", part, container))
        path.rename(folder / f"run_{index}{path.suffix}")
    (folder / f"run_11{path.suffix}").touch()
    for dump in (read(folder), read(*sorted(folder.iterdir()))):
        assert (dump.content(), dump.T_lidar_imu[:3, 3].tolist()) == (expected.content(), [1, 2, 3])
        assert_mentions(only(dump.warnings), "run_11", "empty")
    (folder / f"run_5{path.suffix}").unlink()
    assert any("part before it is missing" in warning for warning in read(folder).warnings)


def test_bags_of_any_name_are_ordered_by_time(tmp_path):
    parts = [ros.write_bag(tmp_path / "b", CLOUDS[:6]), ros.write_bag(tmp_path / "a", CLOUDS[6:], "mcap-lz4-cdr")]
    assert read(*parts[::-1]).stamps == STAMPS


@pytest.mark.parametrize("layout", ["imu first", "imu last", "own bag"])
def test_the_imu_meets_its_scans_wherever_it_was_written(layout, tmp_path):
    stamps, sweep = regular_stamps(100), random_sweep(0, 20)
    imu = random_imu(10.5, step_ns=500_000 if layout == "imu first" else 20_000_000)
    clouds, samples = [ros.cloud(stamp, sweep) for stamp in stamps], list(map(ros.imu, *imu))
    parts = {"imu first": [samples + clouds], "imu last": [clouds + samples], "own bag": [clouds, samples]}[layout]
    bags = [ros.write_bag(tmp_path / name, part) for name, part in zip("ab", parts, strict=False)]
    assert read(*bags).content() == read(write_folder(tmp_path / "folder", [sweep] * 100, stamps, imu)).content()


def flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 0x10
    path.write_bytes(content)


@pytest.mark.parametrize("container", ["mcap-none-cdr", "mcap-zstd-cdr", "mcap-lz4-cdr-nosummary", "ros1-bz2"])
def test_a_damaged_chunk_is_left_out_and_named(container, expected, tmp_path):
    path = ros.write_bag(tmp_path / "bag", MESSAGES, container)
    flip(path, path.stat().st_size // 2 + 8000)
    dump = read(path)
    assert 9 <= len(dump.stamps) < 12
    for stamp, points in zip(dump.stamps, dump.points, strict=True):
        assert points.tobytes() == expected.points[STAMPS.index(stamp)].tobytes()
    assert_mentions(dump.warnings[0], "chunk at byte", "damaged")


def test_the_checksums_of_an_mcaps_data_and_summary(expected, tmp_path):
    path = ros.write_bag(tmp_path / "a", MESSAGES, "mcap-none-ros1-nochunks")
    flip(path, path.read_bytes().index(SWEEPS[6].tobytes()))
    assert_mentions(refusal(path), "a.mcap", "checksum")

    path = ros.write_bag(tmp_path / "b", MESSAGES, "mcap-zstd-cdr")
    flip(path, path.read_bytes().rindex(b"/points") + 1)
    dump = read(path)
    assert dump.content() == expected.content()
    assert_mentions(only(dump.warnings), "summary", "checksum")


@cache
def bomb():
    return zstandard.compress(bytes(1 << 26)) * 40


def mcap_with(records):
    return b"\x89MCAP0\r\n" + b"".join(struct.pack("<BQ", op, len(body)) + body for op, body in records)


def mcap_chunk(size, packed):
    return 6, struct.pack("<QQQII4sQ", 0, 0, size, 0, 4, b"zstd", len(packed)) + packed


def test_sizes_past_a_limit_are_refused_under_a_memory_cap(tmp_path):
    def refused(name, content):
        (tmp_path / name).write_bytes(content)
        return refusal(tmp_path / name, capped=True)

    assert_mentions(refused("a.mcap", mcap_with([mcap_chunk(40 << 26, bomb())])), "chunk", "limit")
    assert_mentions(refused("b.mcap", mcap_with([mcap_chunk(1000, bomb())])), "size is wrong")
    assert_mentions(refused("c.mcap", mcap_with([]) + struct.pack("<BQ", 6, 1 << 60)), "cut off")
    start = zstandard.compress(mcap_with([]) + struct.pack("<BQ", 6, 40 << 26))
    assert_mentions(refused("d.mcap.zstd", start + bomb()), "chunk", "limit")

    bag = ros.write_bag(tmp_path / "bag", CLOUDS[:1], "ros1-lz4").read_bytes()
    at = bag.index(b"size=") + 5
    assert_mentions(refused("e.bag", bag[:at] + b"\xff" * 4 + bag[at + 4 :]), "chunk", "limit")
    assert_mentions(refused("f.bag", bag[:13] + struct.pack("<I", 2 << 20) + b"x" * (3 << 20)), "header", "limit")

    packed = ros.Message("/points", ros.CLOUD, START_NS, {})
    packed.serialize = lambda _: bomb()
    assert_mentions(refusal(ros.write_bag(tmp_path / "g", [packed], "mcap-none-cdr"), capped=True), "limit")
    huge = ros.cloud(START_NS, SWEEPS[0], width=2**32 - 1)
    assert_mentions(refusal(ros.write_bag(tmp_path / "h", [huge]), capped=True), "points", "limit")

    database = ros.data_file(ros.write_bag(tmp_path / "i", CLOUDS[:1], "rosbag2-sqlite3-none")).read_bytes()
    assert_mentions(refused("j.db3.zstd", zstandard.compress(database) + bomb()), "more than its header")
    assert_mentions(refused("k.db3.zstd", zstandard.compress(database[:28] + b"\xff" * 4 + database[32:])), "limit")


@pytest.mark.parametrize("container", ["ros1-none", "mcap-lz4-cdr-nosummary", "rosbag2-sqlite3-none"])
def test_ten_times_the_bag_costs_ten_times_the_reading_and_no_more_memory(container, tmp_path):
    costs, sweep = [], random_sweep(0, 5000)
    for count in (50, 500):
        stamps = regular_stamps(count)
        samples = [ros.imu(stamp + step * PERIOD_NS // 4, range(6)) for stamp in stamps for step in range(4)]
        messages = ros.in_order([ros.cloud(stamp, sweep) for stamp in stamps] + samples)
        costs.append(peak_kb_and_bytes_read(ros.write_bag(tmp_path / f"bag{count}", messages, container)))
    assert costs[1][0] < costs[0][0] + 1500
    assert costs[1][1] < 11 * costs[0][1]


def test_a_database_may_end_in_a_page_of_missed_returns(tmp_path):
    sweep = np.concatenate([SWEEPS[0], np.zeros(2000, SWEEPS[0].dtype)])
    bag = ros.write_bag(tmp_path / "bag", [ros.cloud(START_NS, sweep, is_dense=False)], "rosbag2-sqlite3-none")
    assert ros.data_file(bag).read_bytes().endswith(bytes(4096))
    dump = read(bag)
    assert (dump.stamps, dump.warnings) == ([START_NS], [])
