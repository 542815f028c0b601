"""Order, stamps, and the text files beside the scans."""

import numpy as np
import pytest
from cloud_writers import (
    IMU_HEADER,
    PERIOD_NS,
    START_NS,
    XYZ,
    imu_text,
    random_imu,
    random_sweep,
    regular_stamps,
    structured,
    write_folder,
    write_pcd,
    xyz_of,
)
from dump import assert_mentions, only, read, refusal

LOOKAHEAD_NS = 60_000_000
MS = 1_000_000


def numbered_scans(folder, names):
    for index, name in enumerate(names):
        write_pcd(folder / name, structured(np.full((2, 3), index + 1)))


def order_of(dump):
    return [int(points[0, 0]) - 1 for points in dump.points]


@pytest.mark.parametrize(
    ("names", "offsets_ms"),
    [
        (["1.pcd", "2.PCD", "10.pcd"], None),
        (["z_9.pcd", "vlp16_10.pcd", "a_011.pcd"], None),
        (["os1_9_of_2.pcd", "os1_10_of_2.pcd", "os1_11_of_2.pcd"], None),
        (["frame_10.pcd", "frame_20.pcd", "frame_30.pcd"], None),
        (["20231114_221320_009.pcd", "20231114_221320_010.pcd", "20231114_221320_011.pcd"], None),
        (["1700000000.pcd", "1700000000.25.pcd", "1700000000.5.pcd"], [0, 250, 500]),
        (["c1700000000000.pcd", "b1700000000050.pcd", "a1700000000100.pcd"], [0, 50, 100]),
        (["1700000000000000.pcd", "1700000000050000.pcd"], [0, 50]),
        (["os1_1700000000000000000.pcd", "os1_1700000000050000000.pcd"], [0, 50]),
        (["cloud_1700000000_50000000.pcd", "cloud_1700000000_150000000.pcd"], [50, 150]),
        (["2023-11-14-22-13-20-982.pcd", "2023-11-14-22-13-21-82.pcd"], [982, 1082]),
        (["vlp16 2023-11-14T22:13:20.5.pcd", "20231114_221320_750.pcd", "20231114221321000.pcd"], [500, 750, 1000]),
    ],
    ids=str,
)
def test_names_give_the_order_and_where_they_are_stamps_the_stamps(names, offsets_ms, tmp_path):
    numbered_scans(tmp_path, names)
    dump = read(tmp_path)
    assert order_of(dump) == list(range(len(names)))
    if offsets_ms:
        assert (dump.stamps, dump.warnings) == ([START_NS + offset * MS for offset in offsets_ms], [])
    else:
        assert dump.stamps == regular_stamps(len(names), 0)
        assert_mentions(only(dump.warnings), "10 Hz")


@pytest.mark.parametrize(
    ("pattern", "first", "unit_ns"),
    [
        ("PC_{}.pcd", 315_970_000_000_000_000, 1),
        ("{}.pcd", 1_000_000_000_000_000, 1),
        ("{}.pcd", 0, 1),
        ("os1_{}_top.pcd", 315_970_000_000_000_000, 1000),
        ("{}.pcd", 2_500_000_000, 1000),
        ("{}.pcd", 315_970_000_000_000_000, MS),
        ("{}.pcd", 9_950_000_000, 1e9),
    ],
)
def test_the_spacing_of_names_tells_their_unit(pattern, first, unit_ns, tmp_path):
    stamps = regular_stamps(4, first)
    numbered_scans(tmp_path, [pattern.format(stamp / 1e9 if unit_ns == 1e9 else stamp // unit_ns) for stamp in stamps])
    dump = read(tmp_path)
    assert (order_of(dump), dump.stamps, dump.warnings) == ([0, 1, 2, 3], stamps, [])


@pytest.mark.parametrize("place", [".", "scans", "velodyne", "velodyne_points/data"])
def test_stray_files_are_left_out(place, tmp_path):
    scans = tmp_path / place
    scans.mkdir(parents=True, exist_ok=True)
    numbered_scans(scans, ["1.pcd", "2.pcd", "10.pcd", "map.pcd", "._1.pcd", "3.ply", "2.pcd.bak"])
    (scans / "4.pcd").mkdir()
    (tmp_path / "Times.txt").write_text("5\n6\n7\n")
    for path in (tmp_path, scans):
        dump = read(path)
        assert (order_of(dump), dump.stamps, dump.count) == ([0, 1, 2], [5 * 10**9, 6 * 10**9, 7 * 10**9], 3)
        assert_mentions(only(dump.warnings), "map.pcd", "3.ply")


def test_numbered_maps_are_left_out_but_a_second_series_is_not(tmp_path):
    series = [f"{'a' if index < 12 else 'b'}_{index}.pcd" for index in range(22)]
    numbered_scans(tmp_path, [*series, "map_0.05.pcd", "map_2024.pcd"])
    dump = read(tmp_path)
    assert order_of(dump) == list(range(22))
    assert_mentions(dump.warnings[0], "map_0.05.pcd", "map_2024.pcd")


@pytest.mark.parametrize("start_ns", [START_NS, 0, 50 * 10**9])
def test_absolute_point_times_win_over_names_and_times_txt_over_both(start_ns, tmp_path):
    stamps = regular_stamps(5, start_ns)
    for index, stamp in enumerate(stamps):
        sweep = random_sweep(index, 0 if index in (0, 3) else 200)
        times = stamp / 1e9 + sweep["time"].astype(float)
        points = structured(xyz_of(sweep), [*XYZ, ("timestamp", "f8")], timestamp=times)
        write_pcd(tmp_path / f"{1_600_000_000 + index}.pcd", points)
    dump = read(tmp_path)
    np.testing.assert_allclose(np.array(dump.stamps) - stamps, 0, atol=MS)
    np.testing.assert_allclose(dump.times[4], random_sweep(0)["time"], atol=1e-6)
    assert not dump.warnings

    (tmp_path / "times.txt").write_text("".join(f"{stamp / 1e9 + 0.1:.3f}\n" for stamp in stamps))
    np.testing.assert_allclose(read(tmp_path).times[4], random_sweep(0)["time"] - 0.1, atol=1e-6)


@pytest.fixture
def folder(tmp_path):
    write_folder(tmp_path, map(random_sweep, range(5)), regular_stamps(5), random_imu(0.7))
    (tmp_path / "calibration.yaml").write_text("T_lidar_imu: [1, 2, 3.5, 0, 0, 0.6, 0.8]\np_lidar_gnss: [4, 5, 6]\n")
    (tmp_path / "truth.tum").write_text("1700000000.0 1 2 3 0 0 0 1\n1700000000.000000005 1.5 2 3 0 0.6 0 0.8\n")
    (tmp_path / "gnss.csv").write_text(f"{START_NS},49.5,8.25,110,1,2,3\n{START_NS + 3 * PERIOD_NS},49.5,8.5,111,1,1,1")
    return tmp_path


def test_side_files_are_read_exactly(folder):
    dump = read(folder, gnss=True)
    assert (dump.stamps, dump.warnings) == (regular_stamps(5), [])
    np.testing.assert_allclose(dump.T_lidar_imu[:3], [[0.28, -0.96, 0, 1], [0.96, 0.28, 0, 2], [0, 0, 1, 3.5]])
    assert dump.truth_stamps.tolist() == [START_NS, START_NS + 5]
    assert dump.p_lidar_gnss.tolist() == [4, 5, 6]
    assert [len(fixes) for fixes in dump.gnss] == [1, 0, 1, 0, 0]
    assert dump.gnss[0]["position"].tolist() == [[49.5, 8.25, 110]]
    np.testing.assert_array_equal(dump.gnss[0]["covariance"][0], np.diag([1, 4, 9]))
    assert read(folder, imu=False).T_lidar_imu is None


@pytest.mark.parametrize("skip", [0, 3])
def test_each_scan_comes_with_the_imu_up_to_the_lookahead(folder, skip):
    dump = read(folder, skip_scans=skip)
    stamps, values = random_imu(0.7)
    assert (dump.stamps, dump.count) == (regular_stamps(5)[skip:], 5 - skip)
    for index, stamp in enumerate(dump.stamps):
        due = np.searchsorted(stamps, stamp + round(float(dump.times[index].max()) * 1e9) + LOOKAHEAD_NS, "right")
        given = np.concatenate(dump.imu[: index + 1])
        assert given["stamp"].tolist() == stamps[:due]
        np.testing.assert_array_equal(given["values"], values[:due])


def test_skipped_scans_are_not_read(folder):
    (folder / "scans/000000.pcd").write_text("rubbish")
    assert len(read(folder, skip_scans=1).stamps) == 4
    assert_mentions(refusal(folder, skip_scans=5), "5 scans", "leaves none")


def cells(text):
    return [line.replace(",", " ").split() for line in text.splitlines() if not line.startswith("#")]


def table(text, separator, cell=lambda value: value):
    return "".join(separator.join(map(cell, row)) + "\n" for row in cells(text))


ANY_TEXT = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: ("# Gerät 5 °C\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
}
TABLES = {
    "title and header": lambda text: "Export of run 7\n\n" + "time " * len(cells(text)[0]) + "\n" + table(text, " "),
    "semicolons": lambda text: table(text, ";").replace("\n", ";\n;;\n"),
    "decimal commas": lambda text: table(text, ";", lambda value: value.replace(".", ",")).replace("\n", ";\n"),
    "tabs": lambda text: table(text, "\t"),
    "quotes": lambda text: table(text, ", ", lambda value: f'"{value}"'),
}


def everything(folder):
    dump = read(folder, gnss=True)
    return dump.content(), dump.T_lidar_imu.tolist(), dump.truth_stamps.tolist(), dump.truth_poses.tolist()


@pytest.mark.parametrize("form", [*ANY_TEXT, *TABLES])
def test_text_as_people_save_it(folder, form):
    clean = everything(folder)
    for name in ["times.txt", "imu.csv", "gnss.csv", "truth.tum"] + ["calibration.yaml"] * (form in ANY_TEXT):
        text = (folder / name).read_text()
        (folder / name).write_bytes(ANY_TEXT[form](text) if form in ANY_TEXT else TABLES[form](text).encode())
    assert everything(folder) == clean


def test_a_header_tells_the_order_of_columns(folder):
    clean = everything(folder)
    rows = [[*row[4:], "21.5", *row[:4]] for row in cells((folder / "imu.csv").read_text())]
    header = "acc_x,acc_y,acc_z,temperature,timestamp,gyro_x,gyro_y,gyro_z\n"
    (folder / "imu.csv").write_text(header + "".join(",".join(row) + "\n" for row in rows))
    rows = [[*row[:4], row[7], *row[4:7]] for row in cells((folder / "truth.tum").read_text())]
    (folder / "truth.tum").write_text("# t x y z qw qx qy qz\n" + "".join(" ".join(row) + "\n" for row in rows))
    assert everything(folder) == clean


@pytest.mark.parametrize(
    ("sigmas", "variances"), [("sigma_x,sigma_y,sigma_z", [1, 4, 9]), ("lat_std,lon_std,alt_std", [4, 1, 9])]
)
def test_the_known_names_of_a_header_are_obeyed(folder, sigmas, variances):
    (folder / "gnss.csv").write_text(f"timestamp,longitude,latitude,altitude,{sigmas}\n{START_NS},8,49,100,1,2,3\n")
    fix = only(read(folder, gnss=True).gnss[0])
    assert (fix["position"].tolist(), np.diag(fix["covariance"]).tolist()) == ([49, 8, 100], variances)


def test_seconds_may_start_with_a_whole_number(folder):
    (folder / "imu.csv").write_text("".join(f"{1700000000 + index / 100:.13g},0,0,0,0,0,9.8\n" for index in range(50)))
    assert np.concatenate(read(folder).imu)["stamp"].tolist() == random_imu(0.5, step_ns=10 * MS)[0]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("times.txt", "1\n2\nthree\n4\n5\n", "line 3"),
        ("times.txt", "1,5\n2,5\n", "line 1"),
        ("times.txt", "1o\n2\n3\n4\n5\n6\n", "line 1"),
        ("times.txt", "nan\n2\n3\n4\n5\n", "line 1"),
        ("times.txt", "1\n2\n", "2 stamps for 5 scans"),
        ("times.txt", "1.7E+09\n" * 5, "all their digits"),
        ("imu.csv", IMU_HEADER + "1,0,0,0,0,0,0\n5000000,0,0,0,0,0\n", "line 3"),
        ("imu.csv", "x1,0,0,0,0,0,0\n", "line 1"),
        ("imu.csv", "1.7E+18,0,0,0,0,0,0\n" * 9, "all their digits"),
        ("imu.csv", "PK\3\4\24\0\0\0\10\0", "not text"),
        ("imu.csv", "t,acc_x,acc_y,acc_z,p,q,r\n1,0,0,9.8,0,0,0\n", "line 2"),
        ("imu.csv", "t,acc1,acc2,acc3,gyro1,gyro2,gyro3\n1,0,0,9.8,0,0,0\n", "'acc1'"),
        ("gnss.csv", "t,easting,northing,alt,a,b,c\n1,5,8,100,1,1,1\n", "'easting'"),
        ("gnss.csv", "1,95,8,100,1,1,1\n", "line 1"),
        ("truth.tum", "1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 0\n", "line 2"),
        ("truth.tum", "", "no poses"),
        ("calibration.yaml", "# mount\nT_lidar_imu: [0, 0, 0, 0, 0, 1]\n", "line 2"),
        ("calibration.yaml", "T_lidar_imu: [0, 0, 0, 0, 0, 0, 2]\n", "length 1"),
        ("calibration.yaml", "T_imu_lidar: [0, 0, 0, 0, 0, 0, 1]\n", "T_imu_lidar"),
        ("calibration.yaml", "T_lidar_imu: [0, 0\n", "line"),
        ("calibration.yaml", "imu_time_offset_s: 60\n", "seconds from -0.5 to 0.5"),
        ("calibration.yaml", "imu_time_offset_s: [0.1]\n", "line 1"),
        ("calibration.yaml", "", "no entries"),
    ],
)
def test_bad_text_is_an_error_with_the_line(folder, name, text, cause):
    (folder / name).write_text(text)
    assert_mentions(refusal(folder, gnss=True), name, cause)


@pytest.mark.parametrize("jump_s", [67, -1, 10**8, -(10**8)])
def test_the_imu_keeps_pace_through_a_jump_of_the_clock(jump_s, tmp_path):
    def jumped(stamps):
        return [stamp + jump_s * 10**9 * (stamp >= START_NS + 10 * PERIOD_NS) for stamp in stamps]

    imu_stamps, values = random_imu(4)
    stamps = jumped(regular_stamps(30))
    dump = read(write_folder(tmp_path, [random_sweep(0, 20)] * 30, stamps, (jumped(imu_stamps), values)))
    given = np.concatenate(dump.imu)["stamp"].tolist()
    assert given == jumped(imu_stamps)[: len(given)]
    for index in range(10, 30):
        assert 0 < dump.imu[index]["stamp"][-1] - stamps[index] - PERIOD_NS <= LOOKAHEAD_NS


@pytest.mark.parametrize("sensor", ["scan", "imu"])
@pytest.mark.parametrize("error_s", [-(10**8), 10**8])
def test_one_stray_stamp_does_not_upset_the_imu(sensor, error_s, tmp_path):
    (imu_stamps, values), stamps = random_imu(4), regular_stamps(30)
    (stamps if sensor == "scan" else imu_stamps)[10 if sensor == "scan" else 200] += error_s * 10**9
    dump = read(write_folder(tmp_path, [random_sweep(0, 20)] * 30, stamps, (imu_stamps, values)))
    assert [len(samples) for samples in dump.imu[17:]] == [20] * 13


@pytest.mark.parametrize("offset_s", [-1000, 1000])
def test_an_imu_on_another_clock_is_named(folder, offset_s):
    (folder / "imu.csv").write_text(imu_text(*random_imu(1, START_NS + offset_s * 10**9)))
    dump = read(folder)
    assert len(dump.stamps) == 5
    assert_mentions(only(dump.warnings), "another clock", 1_700_000_000 + offset_s)


def test_a_base_frame_needs_its_calibration(folder):
    assert_mentions(refusal(folder, base_frame="base_link"), "base_link", "T_base_lidar")
    (folder / "calibration.yaml").write_text("T_base_lidar: [1, 0, 0, 0, 0, 0, 1]")
    assert read(folder, base_frame="base_link").T_base_lidar[0, 3] == 1


def test_what_is_no_recording(tmp_path):
    assert_mentions(refusal(tmp_path / "nothing"), "nothing", "no such")
    assert_mentions(refusal(tmp_path), tmp_path, "no scans")
    (tmp_path / "notes\n.doc").write_text("Some notes on the recording")
    assert_mentions(refusal(tmp_path / "notes\n.doc"), "notes?.doc", "no ROS 1 bag")
    (tmp_path / "0.bin").touch()
    assert_mentions(refusal(tmp_path), "empty")


def test_kitti_trajectory(tmp_path):
    (tmp_path / "poses.txt").write_text("0 -1 0 1 1 0 0 2 0 0 1 3\n")
    dump = read(tmp_path / "poses.txt", mode="trajectory")
    np.testing.assert_allclose(only(dump.truth_poses)[:3].ravel(), [0, -1, 0, 1, 1, 0, 0, 2, 0, 0, 1, 3], atol=1e-12)
    assert len(dump.truth_stamps) == 0
