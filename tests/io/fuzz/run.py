"""Build the fuzz targets with Clang, and run each from generated inputs under the address and UB sanitizers."""

import argparse
import os
import re
import struct
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

import cloud_writers as clouds  # noqa: E402
import ros_writers as ros  # noqa: E402

START = clouds.START_NS
SWEEP = clouds.random_sweep(0, 8)
POSE = [0.1, 0, 0, 0, 0, 0.6, 0.8]
MESSAGES = [
    ros.tf(START, [("base_link", "lidar", POSE), ("base_link", "imu", POSE)]),
    ros.tf(START, [("imu", "antenna", POSE)], "/tf"),
    ros.imu(START, range(6), frame="imu"),
    ros.fix(START, (49.0, 8.0, 100.0), (1, 1, 4)),
    ros.cloud(START, SWEEP),
    ros.cloud(START + clouds.PERIOD_NS, SWEEP, height=2, row_padding=4),
    ros.imu(START + 3 * clouds.PERIOD_NS, range(6), frame="imu"),
]
WORDS = [*clouds.XYZ, ("stamp", "u4", 2), ("ticks", "u4"), ("time_sec", "u4"), ("time_nsec", "u4")]
ODD_SWEEP = clouds.structured(clouds.xyz_of(SWEEP), WORDS, ticks=SWEEP["time"] * 1e9)
# Parts of a turn in falling order, and an IMU in halves.
ODD_MESSAGES = [
    *(
        ros.cloud(START - index * 20_000_000, clouds.structured(clouds.xyz_of(SWEEP) * (-1) ** index))
        for index in range(4)
    ),
    *(ros.imu(START + index * 10**7, range(6), f"/{name}") for index, name in enumerate(["gyro", "accel"] * 2)),
    ros.fix(START, (49.0, 180.0, float("nan")), (1, 1, 0)),
]
STILL = ros.geometry("Vector3", (0, 0, 0))
TWIST = ("geometry_msgs/msg/Twist", {"linear": STILL, "angular": STILL})
# A second LiDAR that outlasts the first, and wheels.
RIG_MESSAGES = [
    ros.tf(START, [("base_link", "lidar", POSE), ("lidar", "rear", POSE)]),
    ros.Message(
        "/wheels", "geometry_msgs/msg/TwistStamped", START, {"header": ros.header(START, "base_link"), "twist": TWIST}
    ),
    *(ros.cloud(stamp, SWEEP) for stamp in clouds.regular_stamps(2)),
    *(ros.cloud(START + index * 5 * clouds.PERIOD_NS, SWEEP, "/rear", "rear") for index in range(4)),
]
WHEELS = b"time,vx,vy,yaw_rate,speed_x\n1700000000000000000,1,0,0.1,1\n"
TIMES = b"1700000000.0\n1700000000.1\n"
IMU = clouds.imu_text(*clouds.random_imu(0.3, step_ns=50_000_000)).encode()
GNSS = b"ns;lat;lon;height;east;north;up\n1700000000000000000;49,1;8,2;100;1;1;2\n"
CALIBRATION = f"T_lidar_imu: {POSE}\nT_base_lidar: {POSE}\np_lidar_gnss: [1, 2, 3]\nimu_time_offset_s: 0.06\n".encode()
TUM = b"# time x y z qx qy qz qw\n1.5 1 2 3 0 0 0 1\n"
MATRIX = b"1 0 0 1 0 1 0 2 0 0 1 3\n"


def pcd_seeds(folder: Path) -> Iterator[bytes]:
    for encoding in ("ascii", "binary", "binary_compressed"):
        yield clouds.write_pcd(folder / "seed.pcd", SWEEP.repeat(4), encoding).read_bytes()
    rows = b"".join(b"1 %d 3 %d 7 %d\n" % (index, index * 10**7, index) for index in range(10))
    yield b"FIELDS x y z t ticks\nCOUNT 1 1 1 2 1\nDATA ascii\n" + rows


def ply_seeds(folder: Path) -> Iterator[bytes]:
    for text, order in ((True, "="), (False, "<"), (False, ">")):
        yield clouds.write_ply(folder / "seed.ply", SWEEP, text, order, faces_first=True).read_bytes()


def text_seeds(_: Path) -> Iterator[bytes]:
    for choice, text in enumerate((TIMES, IMU, GNSS, CALIBRATION, TUM)):
        for encoding in ("utf-8", "utf-16", "utf-32-be"):
            yield bytes([choice]) + text.decode().encode(encoding)
    yield b"\4" + MATRIX
    yield b"\6" + WHEELS
    yield b"\4,t,y,x,z,qw,qx,qy,qz\n0,1.5,1,2,3,1,0,0,0\n1,1.6,1,,3,1,0,0,0\n2,1.7,1,2"
    yield b"\2\ttime\tlon\tlat\n0\t1.5\t8\t49\n1\t\t8\tN/A\n"
    yield b"\1" + b"0,1.5,1,2,3,,,\n1,1.6,,,,4,5,6\n"
    yield b"\5PC_315970000000000000.ply\nPC_315970000100000000.ply\nPC_315970000200000000.ply"
    yield b"\5a_1583836591_182590976.pcd\n2022-11-29-17-44-05-182.pcd\n1700000000.5.pcd\n10.bin\nmap.ply"


def folder_seeds(folder: Path) -> Iterator[bytes]:
    """The keys are places in the target's list of names."""
    scan, dates, oxts = SWEEP.tobytes(), b"2011-09-26 13:08:24.9\n2011-09-26 13:08:25.0\n", b"49 8 " + b"0.1 " * 28
    raw = {2: dates, 3: oxts, 4: oxts, 5: dates, 6: b"R: 1 0 0 0 1 0 0 0 1\nT: 1 2 3\n"}
    pcd = clouds.write_pcd(folder / "seed.pcd", SWEEP, "ascii").read_bytes()
    mcap = ros.write_bag(folder / "part", MESSAGES[-2:], "mcap-none-cdr-nosummary", checksums=False).read_bytes()
    odd = ros.write_bag(folder / "odd", ODD_MESSAGES, "mcap-none-cdr-nosummary", checksums=False).read_bytes()
    layouts = [
        raw | {0: scan},
        raw | {1: b"1 2 3 0.5\n"},
        {7: scan, 8: scan, 9: TIMES, 10: b"Tr: " + MATRIX, 11: MATRIX * 2},
        {12: pcd, 13: pcd, 15: IMU, 16: GNSS, 17: CALIBRATION, 18: TUM},
        {9: TIMES, 12: pcd, 13: pcd, 15: IMU, 16: GNSS},
        {19: b"rosbag2_bagfile_information:\n  relative_file_paths: [part_0.mcap]\n", 20: mcap, 21: mcap},
        {20: odd, 21: odd},
        {23: bytes(range(60, 70)) * 420},
    ]
    yield b"\100" + b"@@".join([b"\14" + pcd, b"\21" + CALIBRATION, b"\26" + WHEELS])
    for files in layouts:
        for choice in (0, 16):
            yield bytes([choice]) + b"@@".join(bytes([name]) + content for name, content in files.items())


def bag_seeds(folder: Path, containers: list[str]) -> Iterator[bytes]:
    for container in containers:
        # Checksums would turn most mutations away at the door.
        bag = ros.write_bag(folder / container, MESSAGES, container, 600, checksums="nosummary" in container)
        content = ros.data_file(bag).read_bytes()
        yield from (b"\3" + content, b"\20" + content, b"\0" + content[:-100])
        middle = len(content) * 2 // 3
        yield b"\0" + content[:middle] + bytes(200) + content[middle + 200 :]
        odd = ros.write_bag(folder / f"odd-{container}", ODD_MESSAGES, container, 600, checksums=False)
        yield b"\21" + ros.data_file(odd).read_bytes()
        rig = ros.write_bag(folder / f"rig-{container}", ros.in_order(RIG_MESSAGES), container, 600, checksums=False)
        yield b"\300" + ros.data_file(rig).read_bytes()


def message_seeds(_: Path) -> Iterator[bytes]:
    livox = ros.livox(START, clouds.xyz_of(SWEEP), range(0, 80_000_000, 10_000_000))
    for index, message in enumerate((MESSAGES[5], livox, MESSAGES[2], MESSAGES[3], MESSAGES[0])):
        yield bytes([2 * index]) + message.serialize("ros1")
        yield bytes([2 * index + 1]) + message.serialize("cdr")
        yield bytes([2 * index + 1]) + message.serialize("cdr", little_endian=False)
    yield b"\1" + ros.cloud(START, ODD_SWEEP).serialize("cdr")
    yield b"\12" + bytes(16) + struct.pack("<I", 1) + bytes(8 + 1206)
    yield from (bytes([choice]) + bytes(420) for choice in range(12, 16))


def config_seeds(_: Path) -> Iterator[bytes]:
    yield b"version: 1\nimu:\n  mode: off\nscan: {max_range: 80.5, budget: 4000}\ninput.topic: '/a b'\n"
    yield b"mapping:\n  localize: a.tmap\n  initial_pose: 1,2,3,90\n---\nmap.storage: &a lattice\ninput.topic: *a\n"


def tmap_seeds(_: Path) -> Iterator[bytes]:
    pose = struct.pack("<7d", *POSE)
    surfels = b"".join(struct.pack("<3f3hHB", 1, 2, 3, 0, 0, 32767, 50, bits) for bits in (0, 21))
    submap = pose + struct.pack("<2fI3f72xI", 0.5, 10, 1, 0, 0, 0, 2) + surfels
    for georeference in (b"\0", b"\1" + struct.pack("<3d", 49, 8, 100) + pose):
        content = pose + georeference + struct.pack("<I", 2) + 2 * submap
        yield b"\1" + content
        yield b"\0\x89TMAP\r\n\x1a" + struct.pack("<IIQ", 1, zlib.crc32(content), len(content)) + content


SEEDS = {
    "pcd": pcd_seeds,
    "ply": ply_seeds,
    "text": text_seeds,
    "folder": folder_seeds,
    "ros1": lambda folder: bag_seeds(folder, [name for name in ros.CONTAINERS if name.startswith("ros1")]),
    "mcap": lambda folder: bag_seeds(folder, [name for name in ros.CONTAINERS if "mcap" in name]),
    "sqlite": lambda folder: bag_seeds(folder, [name for name in ros.CONTAINERS if "sqlite" in name]),
    "messages": message_seeds,
    "config": config_seeds,
    "tmap": tmap_seeds,
}


def fuzz(build: Path, target: str, limit: str) -> bool:
    corpus = build / "corpus" / target
    corpus.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for index, seed in enumerate(SEEDS[target](Path(scratch))):
            (corpus / f"seed-{index}").write_bytes(seed)
        command = [build / "fuzz_input", corpus, limit, "-timeout=60", "-rss_limit_mb=2048", "-malloc_limit_mb=300"]
        command += ["-print_final_stats=1", f"-artifact_prefix={build}/{target}-"]
        # The entropic schedule spends three quarters of the time on its own books.
        command += ["-entropic=0"]
        command += ["-seed=1"] if limit.startswith("-runs") else []
        environment = os.environ | {"THARSIS_FUZZ_TARGET": target, "TMPDIR": scratch}
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True, errors="replace") as process:
            log = process.stderr.read()
            _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        print(f"{target} FAILED\n{log[-6000:]}", flush=True)
        return False
    runs, edges = re.findall(r"executed_units: (\d+)", log)[-1], re.findall(r"cov: (\d+)", log)[-1]
    print(f"fuzz {target}: {runs} runs, {edges} edges, {usage.ru_utime + usage.ru_stime:.0f} s of CPU", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the folder for the program, the corpus and what it finds")
    parser.add_argument("--targets", nargs="+", choices=SEEDS, default=list(SEEDS))
    parser.add_argument("--seconds", type=int, help="for each target, optimised; without it, a brief run")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()

    # A brief run spends most of its time compiling.
    flags = f"-DCMAKE_CXX_FLAGS={'-O1' if args.seconds else '-O0'}"
    configure = ["cmake", "-S", HERE, "-B", args.build, "-G", "Ninja", "-DCMAKE_CXX_COMPILER=clang++", flags]
    subprocess.run(configure, check=True, stdout=subprocess.DEVNULL)
    subprocess.run(["cmake", "--build", args.build], check=True)
    limit = f"-max_total_time={args.seconds}" if args.seconds else "-runs=400"
    with ThreadPoolExecutor(args.jobs) as pool:
        passed = list(pool.map(lambda target: fuzz(args.build.resolve(), target, limit), args.targets))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
