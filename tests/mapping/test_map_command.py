import csv
import json
import struct
import tarfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from pypcd4 import PointCloud

VERSION_1 = Path(__file__).with_name("yard-v1.tmap")
KITTI_RAW = Path(__file__).resolve().parents[3] / "shared/samples/kitti/raw-0009.tar.xz"


def test_mapping_leaves_the_odometry_alone_and_repeats_on_any_threads(command, hall, tmp_path):
    command("run", hall, "--out", "plain")
    for out, threads in (("one", 1), ("two", 2)):
        files = ["--map", f"{out}/hall.tmap", "--cloud", f"{out}/hall.ply"]
        command("run", hall, "--out", out, "--threads", threads, "--loops", *files)
    assert (tmp_path / "one/trajectory.tum").read_bytes() == (tmp_path / "plain/trajectory.tum").read_bytes()
    for name in ("trajectory_optimized.tum", "loops.csv", "hall.tmap", "hall.ply"):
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
    statuses = [row["status"] for row in csv.DictReader((tmp_path / "found/scans.csv").read_text().splitlines())]
    wait = statuses.count("searching")
    assert 0 < wait < 30
    assert set(statuses[:wait]) == {"searching"}
    np.testing.assert_array_equal(found[:wait], alone[:wait])
    np.testing.assert_allclose(found[wait:, :4], mapped[40 + wait :, :4], atol=0.05, rtol=0)


def test_says_so_when_the_map_is_the_wrong_one(command, hall):
    assert "never found" in command("run", hall, "-n", 30, "--localize", VERSION_1).stderr


def test_content_that_lies_under_a_right_checksum_is_refused(command, hall, tmp_path):
    data = VERSION_1.read_bytes()
    assert struct.unpack_from("<IIQ", data, 8) == (1, zlib.crc32(data[24:]), len(data) - 24)
    for offset in (1, 9, 61, 69):  # The count of submaps, then the first one's pose, cell and count of places.
        content = data[24 : 24 + offset] + b"\xff" * 4 + data[28 + offset :]
        (tmp_path / "bad.tmap").write_bytes(data[:12] + struct.pack("<IQ", zlib.crc32(content), len(content)) + content)
        assert "bad.tmap: the map is damaged" in command("run", hall, "--localize", "bad.tmap", code=1).stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("flags", "code", "reason"),
    [
        (["--cloud", "map.las"], 2, "*.ply or *.pcd"),
        (["--map", "drive.bag"], 2, "*.tmap"),
        (["--map", "/dev/null/a.tmap"], 1, "cannot write"),
        (["--localize", "none.tmap"], 1, "none.tmap: cannot read"),
        (["--localize", VERSION_1, "--loops"], 2, "leave out"),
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
    fixes = np.array(
        [np.loadtxt(path)[[1, 0, 2]] for path in sorted(drive.glob("oxts/data/*"))[: len(track["coordinates"])]]
    )
    apart_m = np.linalg.norm((track["coordinates"] - fixes) * [73e3, 111e3, 1], axis=1)
    np.testing.assert_allclose(apart_m, 1.18, atol=0.3)  # The lever arm.
