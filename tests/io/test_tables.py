"""Tables as pandas, spreadsheets and a power loss leave them."""

import numpy as np
import pytest
from cloud_writers import START_NS, random_imu, random_sweep, regular_stamps, seconds_text, write_folder
from dump import assert_mentions, only, read, refusal

STAMPS = regular_stamps(5)
IMU = random_imu(0.5, step_ns=25_000_000)
TABLES = {
    "times.txt": [["time"], *([seconds_text(stamp)] for stamp in STAMPS)],
    "imu.csv": [
        ["timestamp", "gx", "gy", "gz", "ax", "ay", "az"],
        *([str(stamp), *(f"{value:.6f}" for value in row)] for stamp, row in zip(*IMU, strict=True)),
    ],
    "gnss.csv": [
        ["timestamp", "lat", "lon", "alt", "sigma_e", "sigma_n", "sigma_u"],
        *([str(stamp), "49.5", f"8.{index}", "110.0", "1.0", "2.0", "3.250"] for index, stamp in enumerate(STAMPS)),
    ],
    "truth.tum": [
        ["time", "x", "y", "z", "qx", "qy", "qz", "qw"],
        *([seconds_text(stamp), str(index), "2", "3", "0", "0.6", "0", "0.800"] for index, stamp in enumerate(STAMPS)),
    ],
}


def text_of(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.fixture
def folder(tmp_path):
    write_folder(tmp_path, map(random_sweep, range(5)))
    for name, rows in TABLES.items():
        (tmp_path / name).write_text(text_of(rows))
    return tmp_path


def everything(folder):
    dump = read(folder, gnss=True)
    return dump.content(), dump.truth_stamps.tolist(), dump.truth_poses.tolist(), dump.warnings


def indexed(rows, title="", first=0):
    return [[title, *rows[0]], *([str(index), *row] for index, row in enumerate(rows[1:], first))]


FORMS = {
    "pandas": indexed,
    "pandas, filtered": lambda rows: indexed(rows, first=17),
    "pandas, saved twice": lambda rows: indexed(rows, "Unnamed: 0"),
    "pandas, no header": lambda rows: indexed(rows)[1:],
    "pandas, no names": lambda rows: indexed([list(map(str, range(len(rows[0])))), *rows[1:]]),
    "pandas, indexed by time": lambda rows: [["", *rows[0][1:]] if len(rows[0]) > 1 else rows[0], *rows[1:]],
    "a margin": lambda rows: [["", "", *row, ""] for row in rows],
    "y before x": lambda rows: [[*row[:1], *row[2:0:-1], *row[3:]] for row in rows],
    "backwards": lambda rows: [row[::-1] for row in rows],
    "a note": lambda rows: [[*row, "fine" if index else "remark"] for index, row in enumerate(rows)],
    "joined": lambda rows: rows[:3] + rows[:1] + rows[3:],
}


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("form", FORMS)
def test_other_layouts_give_the_same(folder, form, separator):
    clean = everything(folder)
    for name, rows in TABLES.items():
        (folder / name).write_text(text_of(FORMS[form](rows), separator))
    assert everything(folder) == clean


def test_a_no_break_space_after_a_key(folder):
    (folder / "calibration.yaml").write_text("p_lidar_gnss:\u00a0[4, 5, 6]\n", encoding="utf-8")
    assert read(folder, gnss=True).p_lidar_gnss.tolist() == [4, 5, 6]


def test_an_eighth_column_is_not_taken_for_an_index(folder):
    (folder / "imu.csv").write_text("0,1,1,1,0,0,9.8,21\n5000000,1,1,1,0,0,9.8,21\n")
    assert_mentions(refusal(folder), "imu.csv", "line 2")


@pytest.mark.parametrize("blank", ["", "N/A", "#DIV/0!"])
@pytest.mark.parametrize("line", [2, 4])
@pytest.mark.parametrize(("name", "column"), [("imu.csv", 0), ("imu.csv", 6), ("gnss.csv", 1), ("truth.tum", 7)])
def test_an_empty_cell_costs_its_row(folder, name, column, line, blank):
    rows = [row.copy() for row in TABLES[name]]
    (folder / name).write_text(text_of(rows[: line - 1] + rows[line:]))
    without = everything(folder)
    rows[line - 1][column] = blank
    (folder / name).write_text(text_of(rows))
    *content, warnings = everything(folder)
    assert content == list(without[:-1])
    assert_mentions(only(warnings), name, "empty cell", f"line {line}")


@pytest.mark.parametrize("name", ["imu.csv", "gnss.csv", "truth.tum"])
def test_a_last_line_that_is_cut_anywhere_is_left_out(folder, name):
    kept, last = text_of(TABLES[name][:-1]), ",".join(TABLES[name][-1])
    (folder / name).write_text(kept)
    without = everything(folder)
    for length in [*range(1, len(last) - 8, 5), *range(len(last) - 8, len(last))]:
        (folder / name).write_text(kept + last[:length])
        *content, warnings = everything(folder)
        assert content == list(without[:-1])
        assert_mentions(only(warnings), name, "cut short", f"line {len(TABLES[name])}")
    (folder / name).write_text(kept + last)
    assert not everything(folder)[-1]


def test_rows_of_an_imu_may_hold_one_half_and_lie_out_of_order(folder):
    rows = [row.copy() for row in TABLES["imu.csv"]]
    rows[3][1:4], rows[4][4:], rows[8:10] = [""] * 3, [""] * 3, rows[9:7:-1]
    (folder / "imu.csv").write_text(text_of(rows))
    values = IMU[1].copy()
    values[2, :3] = values[3, 3:] = np.nan
    np.testing.assert_array_equal(np.concatenate(read(folder).imu)["values"], values)


@pytest.mark.parametrize(
    ("text", "height", "variances"),
    [
        ("{},49,8,100", 100, [0, 0, 0]),
        ("{},49,8", np.nan, [0, 0, 0]),
        ("{},49,8,,1,2,", np.nan, [1, 4, 0]),
        ("{},49,8,nan,1,2,0", np.nan, [1, 4, 0]),
        ("lon,lat,time\n8,49,{}", np.nan, [0, 0, 0]),
        ("time,gps_lon,gps_lat,height_above_sea_level\n{},8,49,100", 100, [0, 0, 0]),
        ("time,lat,lon,altitude,health,latency,easting,northing,v_e\n{},49,8,100,1,.2,4e5,5e6,-3", 100, [0, 0, 0]),
        ("time,lat,lon,alt,status,satellites,hdop\n{},49,8,100,4,12,0.9", 100, [0, 0, 0]),
        (
            "%time,field.latitude,field.longitude,field.altitude,field.position_covariance0\n{},49,8,100,4",
            100,
            [0, 0, 0],
        ),
    ],
)
def test_fixes_may_lack_the_height_and_sigma(folder, text, height, variances):
    (folder / "gnss.csv").write_text(text.format(START_NS) + "\n")
    fix = only(read(folder, gnss=True).gnss[0])
    np.testing.assert_equal([fix["position"], np.diag(fix["covariance"])], [[49, 8, height], variances])


@pytest.mark.parametrize(
    "text",
    [
        "#timestamp,p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z [],v_RS_R_x\n"
        "5,1,2,3,.8,0,.6,0,9",
        "%time,field.pose.position.x,field.pose.position.y,field.pose.position.z,field.pose.orientation.x,"
        "field.pose.orientation.y,field.pose.orientation.z,field.pose.orientation.w\n5,1,2,3,0,.6,0,.8",
        "t x y z w x y z\n5 1 2 3 .8 0 .6 0",
        "# this comment about time has just eight words\n5 1 2 3 0 .6 0 .8",
        "r11 r12 r13 ty r21 r22 r23 tx r31 r32 r33 tz\n.28 0 .96 2 0 1 0 1 -.96 0 .28 3",
    ],
)
def test_a_trajectory_goes_by_its_names(text, tmp_path):
    (tmp_path / "poses.csv").write_text(text + "\n")
    pose = only(read(tmp_path / "poses.csv", mode="trajectory").truth_poses)
    np.testing.assert_allclose(pose[:3], [[0.28, 0, 0.96, 1], [0, 1, 0, 2], [-0.96, 0, 0.28, 3]], atol=1e-12)


@pytest.mark.parametrize(("name", "warns"), [("gyro_bias_", False), ("angular_acc_", False), ("free_acc_", True)])
@pytest.mark.parametrize("first", [False, True])
def test_a_related_quantity_does_not_take_the_readings_place(folder, name, warns, first):
    expected = read(folder).content()
    more = [[name + axis for axis in "xyz"], *[["7.5"] * 3] * len(IMU[0])]
    rows = [other + row if first else row + other for row, other in zip(TABLES["imu.csv"], more, strict=True)]
    (folder / "imu.csv").write_text(text_of(rows))
    dump = read(folder)
    assert dump.content() == expected and len(dump.warnings) == warns
    assert all("'ax' and 'free_acc_x'" in warning for warning in dump.warnings)
