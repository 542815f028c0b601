import csv
import json
import resource
import shutil
import struct
import tarfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from pypcd4 import PointCloud
from scipy.spatial.transform import Rotation

VERSION_1 = Path(__file__).with_name("yard-v1.tmap")
KITTI_RAW = Path(__file__).resolve().parents[3] / "shared/samples/kitti/raw-0009.tar.xz"


def column(folder, name):
    return [row[name] for row in csv.DictReader((folder / "scans.csv").read_text().splitlines())]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_mapping_leaves_the_odometry_alone_and_repeats_on_any_threads(command, hall, tmp_path):
    command("run", hall, "--out", "plain")
    for out, threads in (("one", 1), ("two", 4)):
        files = ["--map", f"{out}/hall.tmap", "--cloud", f"{out}/hall.ply", "--grid", f"{out}/hall.yaml"]
        command("run", hall, "--out", out, "--threads", threads, "--loops", "--refine", *files)
    assert (tmp_path / "one/trajectory.tum").read_bytes() == (tmp_path / "plain/trajectory.tum").read_bytes()
    for name in ("trajectory_optimized.tum", "loops.csv", "hall.tmap", "hall.ply", "hall.pgm"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
    optimized, plain = (
        np.loadtxt(tmp_path / name) for name in ("one/trajectory_optimized.tum", "plain/trajectory.tum")
    )
    np.testing.assert_allclose(optimized, plain, atol=0.02, rtol=0)


def test_ply_and_pcd_hold_the_same_thinned_points(command, hall, tmp_path):
    for name in ("hall.ply", "hall.pcd"):
        command("run", hall, "-n", 12, "--cloud", name, "--set", "mapping.cloud_voxel=0.25")
    header, body = (tmp_path / "hall.ply").read_bytes().split(b"end_header\n", 1)
    points = PointCloud.from_path(tmp_path / "hall.pcd").numpy()
    assert f"element vertex {len(points)}\n".encode() in header
    np.testing.assert_array_equal(np.frombuffer(body, "<f4").reshape(-1, 3), points)
    assert len(np.unique(np.floor(points / 0.25), axis=0)) > 0.999 * len(points) > 10000


def test_localises_in_the_frame_of_the_mapping_run(command, hall, tmp_path):
    command("run", hall, "--out", "mapped", "--map", "hall.tmap")
    command("run", hall, "--out", "alone", "-j", 40)
    command("run", hall, "--out", "found", "-j", 40, "--localize", "hall.tmap")
    mapped, alone, found = (np.loadtxt(tmp_path / out / "trajectory.tum") for out in ("mapped", "alone", "found"))
    statuses = column(tmp_path / "found", "status")
    wait = statuses.count("searching")
    assert 0 < wait < 30
    assert set(statuses[:wait]) == {"searching"}
    np.testing.assert_array_equal(found[:wait], alone[:wait])
    np.testing.assert_allclose(found[wait:, :4], mapped[40 + wait :, :4], atol=0.05, rtol=0)
    assert column(tmp_path / "found", "locked") == ["0"] * wait + ["1"] * (40 - wait)
    assert summary_of(tmp_path / "found")["length_m"] == summary_of(tmp_path / "alone")["length_m"]


def test_the_maps_frame_does_not_depend_on_the_later_mounting(command, hall, tmp_path):
    def mounted(pose):
        (tmp_path / "mounting.yaml").write_text(f"T_base_lidar: {pose}")
        return ["--base-frame", "base", "--set", "input.calibration=mounting.yaml"]

    command("run", hall, "--out", "mapped", "--map", "hall.tmap", *mounted([0.5, 0, 1.2, 0, 0, 0.6, 0.8]))
    base = np.loadtxt(tmp_path / "mapped/trajectory.tum")[-1]
    lidar = base[1:4] + Rotation.from_quat(base[4:]).apply([0.5, 0, 1.2])
    for flags in ([], mounted([0, 0, 0, 0, 0, 1, 0])):
        command("run", hall, "--out", "found", "-j", 40, "--localize", "hall.tmap", *flags)
        np.testing.assert_allclose(np.loadtxt(tmp_path / "found/trajectory.tum")[-1, 1:4], lidar, atol=0.05)


def test_a_gap_in_the_scans_starts_a_new_search_with_one_warning(command, hall, tmp_path):
    command("run", hall, "--map", "hall.tmap")
    kept = [*range(35), *range(50, 80)]
    (tmp_path / "in").mkdir()
    for index in kept:
        (tmp_path / f"in/{index:06d}.pcd").symlink_to(hall / f"scans/{index:06d}.pcd")
    np.savetxt(tmp_path / "in/times.txt", np.loadtxt(hall / "times.txt")[kept], fmt="%.6f")
    shutil.copy(hall / "imu.csv", tmp_path / "in")
    assert command("run", "in", "--out", "out", "--localize", "hall.tmap").stderr.count("searched again") == 1
    assert column(tmp_path / "out", "locked")[34:36] == ["1", "0"]
    assert "searching" in column(tmp_path / "out", "status")[35:]


@pytest.mark.parametrize(("flag", "name"), [("--map", "a.tmap"), ("--cloud", "a.ply"), ("--cloud", "a.pcd")])
def test_a_failed_or_empty_run_leaves_the_earlier_map(command, hall, tmp_path, flag, name):
    def fill_disk():  # With room for the map, but not for the report.
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    line = ["run", hall, "--out", "out", flag, name, "--set", "mapping.cloud_voxel=1"]
    command(*line, "-n", 2)
    before = (tmp_path / name).read_bytes()
    assert "report.html" in command(*line, "-n", 3, code=1, preexec_fn=fill_disk).stderr
    assert f"{name}: no scan showed" in command(*line, "-n", 3, "--set", "scan.min_range=99", code=1).stderr
    assert (tmp_path / name).read_bytes() == before
    assert {path.name for path in tmp_path.iterdir()} == {name, "out"}


def test_the_cloud_never_replaces_a_scan(command, hall, tmp_path):
    scans = [Path(shutil.copy(hall / f"scans/{index:06d}.pcd", tmp_path)) for index in range(3)]
    assert "would be lost" in command("run", "--cloud", *scans, code=1).stderr
    assert scans[0].read_bytes() == (hall / "scans/000000.pcd").read_bytes()


def test_says_so_when_the_map_is_the_wrong_one(command, hall):
    assert "never found" in command("run", hall, "-n", 30, "--localize", VERSION_1).stderr


def test_content_that_lies_under_a_right_checksum_is_refused(command, hall, tmp_path):
    data = VERSION_1.read_bytes()
    assert struct.unpack_from("<IIQ", data, 8) == (1, zlib.crc32(data[24:]), len(data) - 24)
    # The mounting, the count of submaps, then the first one's pose, cell and count of places. Last, no submap.
    contents = [data[24 : 24 + offset] + b"\xff" * 4 + data[28 + offset :] for offset in (4, 57, 65, 117, 125)]
    for content in [*contents, data[24:81] + bytes(4)]:
        (tmp_path / "bad.tmap").write_bytes(data[:12] + struct.pack("<IQ", zlib.crc32(content), len(content)) + content)
        assert "bad.tmap: the map is damaged" in command("run", hall, "--localize", "bad.tmap", code=1).stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("flags", "code", "reason"),
    [
        (["--cloud", "map.laz"], 2, "Python package"),
        (["--grid", "map.pgm"], 2, "*.yaml"),
        (["--grid", "a.yaml", "--set", "mapping.grid_min_height=2"], 2, "must be below"),
        (["--extend", VERSION_1, "--level"], 2, "leave out --gnss and --level"),
        (["--localize", VERSION_1, "--refine"], 2, "makes no map"),
        (["--localize", VERSION_1, "--grid", "a.yaml"], 2, "makes no map"),
        (["--map", "drive.bag"], 2, "*.tmap"),
        (["--map", "/dev/null/a.tmap"], 1, "cannot write"),
        (["--localize", "none.tmap"], 1, "none.tmap: cannot read"),
        (["--localize", VERSION_1, "--loops"], 2, "mapping.loops=false"),
        (["--localize", VERSION_1, "--initial-pose", "1,2,3"], 2, "x,y,z,yaw"),
        (["--initial-pose", "-1,2,3,90"], 2, "needs a map"),
    ],
)
def test_refuses_before_it_starts(command, hall, tmp_path, flags, code, reason):
    assert reason in command("run", hall, *flags, code=code).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not KITTI_RAW.exists(), reason="the shared samples are not there")
def test_kitti_raw_gives_a_track_beside_its_oxts_fixes(command, tmp_path):
    with tarfile.open(KITTI_RAW) as archive:
        archive.extractall(tmp_path)
    (drive,) = tmp_path.glob("*/*_sync")
    command("run", drive, "--out", "out", "--gnss")
    track, origin = (f["geometry"] for f in json.loads((tmp_path / "out/track.geojson").read_text())["features"])
    summary = json.loads((tmp_path / "out/summary.json").read_text())["mapping"]["origin"]
    np.testing.assert_allclose(
        origin["coordinates"][:2], [summary["longitude_deg"], summary["latitude_deg"]], atol=1e-8
    )
    first = np.loadtxt(tmp_path / "out/trajectory_optimized.tum")[0]
    T_enu_map = np.array(summary_of(tmp_path / "out")["mapping"]["T_enu_map"])
    np.testing.assert_allclose([*T_enu_map[:3], abs(T_enu_map[3:] @ first[4:])], [*first[1:4], 1], atol=1e-5)
    fixes = np.array(
        [np.loadtxt(path)[[1, 0, 2]] for path in sorted(drive.glob("oxts/data/*"))[: len(track["coordinates"])]]
    )
    apart_m = np.linalg.norm((track["coordinates"] - fixes) * [73e3, 111e3, 1], axis=1)
    np.testing.assert_allclose(apart_m, 1.18, atol=0.3)  # The lever arm.
