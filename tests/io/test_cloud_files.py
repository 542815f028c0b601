"""PCD, PLY and KITTI files."""

import struct

import numpy as np
import pytest
from cloud_writers import XYZ, random_sweep, structured, write_pcd, write_ply, xyz_of
from dump import assert_mentions, attempt, only, read, refusal

SWEEP = random_sweep(0, 50)
HEADER = "VERSION 0.7\nFIELDS x y z time\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nWIDTH 50\nHEIGHT 1\nPOINTS 50\n"
WRITERS = {
    "ascii.pcd": lambda path, points: write_pcd(path, points, "ascii"),
    "binary.PCD": write_pcd,
    "compressed.pcd": lambda path, points: write_pcd(path, points, "binary_compressed"),
    "ascii.ply": lambda path, points: write_ply(path, points, text=True, faces_first=True),
    "little.ply": write_ply,
    "big.ply": lambda path, points: write_ply(path, points, byte_order=">", faces_first=True),
}


def pcd(folder, header, encoding="binary", tail=b""):
    text = "".join(" ".join(map(repr, point)) + "\n" for point in SWEEP.tolist()).encode()
    path = folder / "scan.pcd"
    path.write_bytes(f"{header}DATA {encoding}\n".encode() + (text if encoding == "ascii" else SWEEP.tobytes()) + tail)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_fields_in_any_order_and_type(name, tmp_path):
    dtype = [("ring", "u2"), ("z", "f8"), ("t", "u4"), ("x", "f4"), ("intensity", "u1"), ("y", "i2")]
    xyz = np.arange(1, 301).reshape(-1, 3)
    points = structured(xyz, dtype, t=np.arange(100) * 1_000_000, intensity=np.arange(100))
    dump = read(WRITERS[name](tmp_path / name, points))
    np.testing.assert_array_equal(only(dump.points), xyz)
    np.testing.assert_array_equal(only(dump.intensities), np.arange(100))
    np.testing.assert_allclose(only(dump.times), np.arange(100) / 1000, atol=1e-8)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_never_taken_for_whole(name, tmp_path):
    path = WRITERS[name](tmp_path / name, SWEEP.repeat(4))
    content = path.read_bytes()
    for size in np.linspace(0, len(content) - 100, 25, dtype=int):
        path.write_bytes(content[:size])
        assert_mentions(refusal(path), name)


@pytest.mark.parametrize("encoding", ["ascii", "binary"])
@pytest.mark.parametrize(
    "changes",
    [
        {"WIDTH 50": "WIDTH 0", "HEIGHT 1": "HEIGHT 0"},
        {"WIDTH 50\nHEIGHT 1\n": ""},
        {"POINTS 50\n": "", "WIDTH 50\nHEIGHT 1": "WIDTH 25\nHEIGHT 2"},
        {"POINTS 50": "POINTS 25", "WIDTH 50\nHEIGHT 1": "WIDTH 25\nHEIGHT 2"},
        {"WIDTH 50\nHEIGHT 1\nPOINTS 50\n": ""},
        {"VERSION 0.7\n": "", "SIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\n": ""},
        {"\n": " \r\n\n", "FIELDS x y z": "fields X\tY Z"},
    ],
    ids=str,
)
def test_sloppy_pcd_headers_whose_meaning_is_plain(changes, encoding, tmp_path):
    header = HEADER
    for old, new in changes.items():
        header = header.replace(old, new)
    np.testing.assert_array_equal(only(read(pcd(tmp_path, header, encoding)).points), xyz_of(SWEEP))


def test_padding_after_a_pcd_is_no_points(tmp_path):
    assert len(only(read(pcd(tmp_path, HEADER, tail=bytes(4000))).points)) == 50


@pytest.mark.parametrize(
    ("old", "new", "encoding", "cause"),
    [
        ("50", "51", "binary", "cut short"),
        ("50", "51", "ascii", "cut short"),
        ("50", "40", "binary", "announces 40 points, and the data holds 50"),
        ("50", "-1", "binary", "line 6"),
        ("SIZE 4 4 4 4", "SIZE 4 4 4", "binary", "4 FIELDS but 3"),
        ("SIZE 4 4 4 4", "SIZE 4 4 4 3", "binary", "'time'"),
        ("x y z", "a b c", "binary", "x, y and z"),
        ("COUNT 1 1 1 1", "COUNT 1 1 1 2", "ascii", "line 10"),
        ("", "", "zip", "'zip'"),
    ],
)
def test_malformed_pcd_names_the_cause(old, new, encoding, cause, tmp_path):
    assert_mentions(refusal(pcd(tmp_path, HEADER.replace(old, new), encoding)), "scan.pcd", cause)


def test_kitti_bin(tmp_path):
    path = tmp_path / "0.bin"
    SWEEP.tofile(path)
    dump = read(path)
    np.testing.assert_array_equal(only(dump.points), xyz_of(SWEEP))
    np.testing.assert_array_equal(only(dump.intensities), SWEEP["time"])
    path.write_bytes(SWEEP.tobytes()[:-3])
    assert_mentions(refusal(path), "0.bin", "cut short")
    path.write_bytes(np.random.default_rng(0).bytes(16000))
    assert_mentions(refusal(path), "0.bin", "no coordinates")


@pytest.mark.parametrize("width", [3, 5, 6])
@pytest.mark.parametrize("count", [1200, 1201])
def test_a_bin_of_another_width_is_read(width, count, tmp_path):
    azimuth, ring = np.linspace(0, 2 * np.pi, count), np.arange(count) % 32
    columns = [9 * np.cos(azimuth), 6 * np.sin(azimuth), ring / 10 - 2, 20 + ring % 3, ring, azimuth / 60]
    np.column_stack(columns[:width]).astype("<f4").tofile(tmp_path / "1.bin")
    np.column_stack(columns[:width])[:20].astype("<f4").tofile(tmp_path / "2.bin")
    dump, xyz = read(tmp_path), np.column_stack(columns[:3]).astype("<f4")
    assert [points.tolist() for points in dump.points] == [xyz.tolist(), xyz[:20].tolist()]
    assert dump.intensities[0].tolist() == (columns[3].tolist() if width > 3 else [])
    assert any("'value6'" in warning for warning in dump.warnings) == (width == 6)

    np.column_stack(columns[:4]).astype("<f4").tofile(tmp_path / "0.bin")
    assert_mentions(refusal(tmp_path), "1.bin", f"{width} values per point", "before it have 4")


def test_nuscenes_scans_have_five_values_and_their_stamps_at_the_end_of_their_names(tmp_path):
    values = np.arange(40, dtype="<f4").reshape(8, 5)
    stamps_us = [1532402927647951, 1532402927697839, 1532402927747662]
    for stamp in stamps_us:
        values.tofile(tmp_path / f"n015-2018-07-24-11-22-45+0800__LIDAR_TOP__{stamp}.pcd.bin")
    dump = read(tmp_path)
    assert (dump.stamps, dump.warnings) == ([1000 * stamp for stamp in stamps_us], [])
    np.testing.assert_array_equal(dump.points, [values[:, :3]] * 3)


def test_a_file_that_is_decoded_in_many_pieces(tmp_path):
    sweep = random_sweep(0, 16384 + 7)
    dump = read(write_pcd(tmp_path / "0.pcd", sweep))
    assert (only(dump.points).tolist(), only(dump.times).tolist()) == (xyz_of(sweep).tolist(), sweep["time"].tolist())


def test_random_bins_are_not_taken_for_another_width(tmp_path):
    for index in range(60):
        np.random.default_rng(index).normal(size=(15 * (index + 1), 4)).astype("<f4").tofile(tmp_path / f"{index}.bin")
    assert len(read(tmp_path).stamps) == 60


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("points.pcd", HEADER.replace("50", "4000000000").encode() + b"DATA binary\n"),
        ("grid.pcd", b"FIELDS x y z\nWIDTH 4294967296\nHEIGHT 4294967296\nDATA binary\n"),
        ("unpacked.pcd", HEADER.encode() + b"DATA binary_compressed\n" + struct.pack("<III", 4, 2**32 - 1, 0)),
        ("header.pcd", b"# comment\n" * 200_000),
        ("points.ply", b"ply\nformat ascii 1.0\nelement vertex 99999999999\nproperty float x\nend_header\n"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sizes_past_a_limit_are_refused_under_a_memory_cap(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    assert_mentions(refusal(tmp_path / name, capped=True), name, "limit")


def test_the_largest_scan_is_read_under_a_memory_cap_and_a_larger_one_refused(tmp_path):
    path = tmp_path / "0.bin"
    for size, is_refused in ((4_000_000 * 16, False), (4_000_001 * 16, True), (1 << 36, True)):
        with path.open("wb") as file:
            file.truncate(size)
        assert ("limit" in attempt(path, mode="stamps", capped=True).error) == is_refused


def test_clouds_with_no_points_are_empty_scans(tmp_path):
    write_ply(tmp_path / "1.ply", np.zeros(0, XYZ))
    (tmp_path / "2.pcd").write_text(HEADER.replace("50", "0") + "DATA binary\n")
    assert [len(points) for points in read(tmp_path).points] == [0, 0]
