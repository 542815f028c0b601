"""Refinement, grids, extension and other software's clouds, through the command and Python."""

import json
from pathlib import Path

import numpy as np
import pytest
import tharsis
import yaml
from PIL import Image
from pypcd4 import Encoding, PointCloud
from scipy.spatial.transform import Rotation

HERE = Path(__file__).parent


def mapping_of(folder):
    return json.loads((folder / "summary.json").read_text())["mapping"]


def as_nav2_reads(path):
    """The cells by y and x, and the description."""
    fields = yaml.safe_load(path.read_text())
    assert (fields["mode"], fields["negate"]) == ("trinary", 0)
    occupancy = 1 - np.asarray(Image.open(path.parent / fields["image"]))[::-1] / 255
    return np.select([occupancy > fields["occupied_thresh"], occupancy < fields["free_thresh"]], [100, 0], -1), fields


def test_refinement_beats_the_odometry_and_reports_the_thickness(command, hall, tmp_path):
    assert "mm before refinement" in command("run", hall, "--no-imu", "--refine", "--out", "out").stdout
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["mapping"]["errors"]["ate_m"] < 0.7 * summary["errors"]["ate_m"]
    assert 0.005 < summary["mapping"]["thickness_m"]["after"] < summary["mapping"]["thickness_m"]["before"] < 0.05


def test_nav2_reads_the_grid_that_python_gives(command, hall, tmp_path):
    command("run", hall, "-n", 30, "--out", "out", "--grid", 'maps/a: "b" #c.yaml')
    cells, fields = as_nav2_reads(tmp_path / 'maps/a: "b" #c.yaml')
    odometry = tharsis.Odometry()
    mapper = tharsis.Mapper(odometry, grid_cell_m=0.05)
    for measured in tharsis.Recording(hall, {"input.max_scans": 30}):
        odometry.add_imu(measured.imu)
        odometry.add_scan(measured.scan)
        mapper.update()
    grid = mapper.grid()
    np.testing.assert_array_equal(cells, grid.cells)
    np.testing.assert_allclose([*fields["origin"], fields["resolution"]], [*grid.origin_m, 0, 0.05], atol=1e-6)
    assert set(np.unique(cells)) == {-1, 0, 100}
    grid.save(tmp_path / "again.yaml")
    np.testing.assert_array_equal(as_nav2_reads(tmp_path / "again.yaml")[0], cells)

    # The hall's long walls are at y = -13 and 13.
    truth, first = np.loadtxt(hall / "truth.tum"), np.loadtxt(tmp_path / "out/trajectory.tum")[0]
    start = truth[np.abs(truth[:, 0] - first[0]).argmin()]
    T_grid_trajectory = mapping_of(tmp_path / "out")["T_grid_trajectory"]
    R_world_grid = Rotation.from_quat(start[4:]) * Rotation.from_quat(T_grid_trajectory[3:]).inv()
    assert R_world_grid.apply([0, 0, 1])[2] > np.cos(np.radians(1))
    occupied = (np.argwhere(cells == 100)[:, ::-1] + 0.5) * 0.05 + grid.origin_m
    across = np.abs(R_world_grid.apply(np.c_[occupied, 0 * occupied[:, 0]])[:, 1] + start[2])
    assert np.sum(np.abs(across - 13) < 0.1) > 500 and across.max() < 13.3


@pytest.mark.parametrize("name", ["mine.yaml", "mine.pgm"])
def test_the_grid_never_replaces_a_file_of_the_users(command, hall, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert "would be lost" in command("run", hall, "--grid", "mine.yaml", code=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_extension_is_in_the_saved_frame_and_may_replace_the_map(command, hall, tmp_path):
    (tmp_path / "mounting.yaml").write_text("T_base_lidar: [0.5, 0, 1.2, 0, 0, 0.6, 0.8]")
    base = ["--base-frame", "base", "--set", "input.calibration=mounting.yaml"]
    command("run", hall, "--out", "whole", *base)
    command("run", hall, "-n", 40, "--out", "first", "--map", "hall.tmap", *base)
    before = (tmp_path / "hall.tmap").read_bytes()
    command("run", hall, "-j", 30, "--out", "rest", "--extend", "hall.tmap", "--map", "hall.tmap", *base)
    assert mapping_of(tmp_path / "rest")["map_links"] > 0 and (tmp_path / "hall.tmap").read_bytes() != before
    whole = np.loadtxt(tmp_path / "whole/trajectory.tum")
    np.testing.assert_allclose(np.loadtxt(tmp_path / "rest/trajectory_optimized.tum"), whole[30:], atol=0.05, rtol=0)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "rest/trajectory.tum")[-1], whole[-1], atol=0.05, rtol=0)
    np.testing.assert_allclose(tharsis.Map.load(tmp_path / "hall.tmap").T_base_lidar[:3, 3], [0.5, 0, 1.2])


def test_without_overlap_the_old_map_is_left_alone(command, hall, tmp_path):
    before = (HERE / "yard-v1.tmap").read_bytes()
    (tmp_path / "yard.tmap").write_bytes(before)
    result = command("run", hall, "-n", 25, "--out", "out", "--extend", "yard.tmap", "--map", "yard.tmap")
    assert "never overlapped" in result.stderr and "Verdict: bad" in result.stdout
    assert (tmp_path / "yard.tmap").read_bytes() == before


def test_python_extends_a_map_scan_by_scan(hall, tmp_path):
    whole = tharsis.run(hall, {"input.max_scans": 50}, map=tmp_path / "hall.tmap").trajectory.poses
    odometry = tharsis.Odometry()
    mapper = tharsis.Mapper(odometry, refine=True)
    assert mapper.localized is None
    mapper.extend(tharsis.Map.load(tmp_path / "hall.tmap"), whole[20])
    for measured in tharsis.Recording(hall, {"input.skip_scans": 20, "input.max_scans": 30}):
        odometry.add_imu(measured.imu)
        odometry.add_scan(measured.scan)
        mapper.update()
    track = mapper.optimize()
    assert track.map_links > 0 and track.thickness_m[1] <= track.thickness_m[0]
    np.testing.assert_allclose([mapper.localized.pose, track.trajectory.poses[-1]], whole[[49, 49]], atol=0.05)


@pytest.mark.parametrize("name", ["survey.ply", "survey.pcd"])
def test_localises_in_a_cloud_of_doubles_at_the_coordinates_of_utm(command, hall, tmp_path, name):
    command("run", hall, "--out", "mapped", "--cloud", "own.pcd", "--set", "mapping.cloud_voxel=0.15")
    offset = np.array([690_000.3, 5_300_000.7, 512])
    points = PointCloud.from_path(tmp_path / "own.pcd").numpy().astype(float) + offset
    mapped = np.loadtxt(tmp_path / "mapped/trajectory.tum")
    guess = []
    if name.endswith("ply"):
        fields = "".join(f"property double {axis}\n" for axis in "xyz")
        header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{fields}end_header\n"
        (tmp_path / name).write_bytes(header.encode() + points.tobytes())
    else:
        PointCloud.from_points(points, ("x", "y", "z"), (np.float64,) * 3).save(tmp_path / name, Encoding.BINARY)
        guess = ["--initial-pose", ",".join(map(str, [*(mapped[40, 1:4] + offset + 1), *mapped[40, 4:]]))]
    command("run", hall, "--out", "found", "-j", 40, "--localize", name, *guess)
    found = np.loadtxt(tmp_path / "found/trajectory.tum")
    np.testing.assert_allclose(found[-5:, 1:4] - offset, mapped[-5:, 1:4], atol=0.05, rtol=0)

    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:5000])
    assert command("run", hall, "--localize", name, code=1).stderr.startswith(f"error: {name}: ")


def test_a_cloud_with_no_surface_is_refused_by_name(command, hall, tmp_path):
    header = "ply\nformat ascii 1.0\nelement vertex 2\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    (tmp_path / "two.ply").write_text(header + "end_header\n1 2 3\n4 5 6\n")
    assert "two.ply: the cloud shows nothing" in command("run", hall, "--localize", "two.ply", code=1).stderr


def test_a_map_of_version_2_opens_whole(tmp_path):
    """`corner-v2.tmap` is `Map.from_points` of a floor and two walls, 4 m each, that meet at (1000, 2000, 30)."""
    saved = tharsis.Map.load(HERE / "corner-v2.tmap")
    off_m = np.abs(saved.surfels()["position"] - [1000, 2000, 30]).min(axis=1)
    assert len(off_m) > 100 and np.median(off_m) < 0.001
    saved.save(tmp_path / "again.tmap")
    assert (tmp_path / "again.tmap").read_bytes() == (HERE / "corner-v2.tmap").read_bytes()


@pytest.mark.parametrize("kind", ["ply", "pcd"])
def test_a_survey_may_have_more_points_than_a_scan(command, hall, tmp_path, kind):
    count = 4_000_001
    fields = "".join(f"property uchar {axis}\n" for axis in "xyz")
    header = {
        "ply": f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{fields}end_header\n",
        "pcd": f"FIELDS x y z\nSIZE 1 1 1\nTYPE U U U\nWIDTH {count}\nPOINTS {count}\nDATA binary\n",
    }
    (tmp_path / f"big.{kind}").write_bytes(header[kind].encode() + b"\1" * 3 * count)
    assert "the cloud shows nothing" in command("run", hall, "--localize", f"big.{kind}", code=1).stderr
