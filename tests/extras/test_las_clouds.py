"""laspy and PROJ, as independent readers of our LAS and LAZ."""

import laspy
import numpy as np
import pyproj
import pytest
import tharsis


def to_enu(las, latitude, longitude, height):
    geodetic = pyproj.Transformer.from_crs(las.header.parse_crs(), 4326, always_xy=True).transform(*las.xyz.T[:2])
    steps = f"+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 +lat_0={latitude}"
    topocentric = pyproj.Transformer.from_pipeline(f"{steps} +lon_0={longitude} +h_0={height}")
    return np.transpose(topocentric.transform(*geodetic, las.xyz[:, 2]))


@pytest.mark.parametrize(
    ("name", "latitude", "longitude", "code"),
    [
        ("munich.las", 48, 11.999, 32632),
        ("sydney.laz", -33.9, 151.2, 32756),
        ("equator.las", 0.001, 179.999, 32660),
        ("north.las", 88, 30, 5041),
        ("south.las", -85, -60, 5042),
    ],
)
def test_a_gis_puts_the_cloud_in_its_place(tmp_path, name, latitude, longitude, code):
    points = np.random.default_rng(0).uniform(-500, 500, (100, 3)).astype("f4")
    T_enu_map = np.array([[0, -1, 0, 7], [1, 0, 0, 8], [0, 0, 1, 9], [0, 0, 0, 1.0]])
    cloud = tharsis.Cloud(points, np.arange(100, dtype="f4"))
    cloud.save(tmp_path / name, tharsis.Georeference(latitude, longitude, 500, T_enu_map))
    las = laspy.read(tmp_path / name)
    header = las.header
    assert (str(header.version), header.point_format.id, header.global_encoding.wkt) == ("1.4", 6, True)
    assert header.parse_crs().to_epsg() == code and header.are_points_compressed == name.endswith("z")
    np.testing.assert_allclose([header.mins, header.maxs], [las.xyz.min(0), las.xyz.max(0)], atol=1e-6, rtol=0)
    expected = points @ T_enu_map[:3, :3].T + T_enu_map[:3, 3]
    np.testing.assert_allclose(to_enu(las, latitude, longitude, 500), expected, atol=0.002, rtol=0)
    np.testing.assert_array_equal(las.intensity, np.arange(100))


def test_a_runs_las_holds_its_ply_on_the_earth(hall, tmp_path):
    (tmp_path / "in").mkdir()
    for path in hall.iterdir():
        (tmp_path / "in" / path.name).symlink_to(path)
    truth = np.loadtxt(hall / "truth.tum")[::20]
    rows = [
        f"{round(t * 1e9)},{y / 110_574.3:.10f},{3 + x / 111_319.5:.10f},{z},0.1,0.1,0.1\n"
        for t, x, y, z in truth[:, :4]
    ]
    (tmp_path / "in/gnss.csv").write_text("".join(rows))
    options = {"input.max_scans": 20, "mapping.gnss": True, "mapping.cloud_voxel": 0.5}
    for name in ("a.ply", "a.las"):
        origin = tharsis.run(tmp_path / "in", options, cloud=tmp_path / name).summary["mapping"]["origin"]
    expected = np.frombuffer((tmp_path / "a.ply").read_bytes().partition(b"end_header\n")[2], "<f4").reshape(-1, 3)
    np.testing.assert_allclose(to_enu(laspy.read(tmp_path / "a.las"), *origin.values()), expected, atol=0.002, rtol=0)


def test_without_a_georeference_the_system_is_local(tmp_path):
    tharsis.Cloud(np.ones((1, 3), "f4"), np.zeros(0, "f4")).save(tmp_path / "a.las")
    assert laspy.read(tmp_path / "a.las").header.parse_crs().is_engineering
