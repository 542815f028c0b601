"""Tharsis against itself: as a process, on two threads, with more points and more scans. Each case gives rows."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from recordings import Recording, read_rows, write_pcd
from systems import Run, applies, averaged, run_tharsis
from tables import figure
from trials.catalogue import input_of, prepare, rules

Rows = list[list[str]]
ROUNDS = 7


def in_turns(program: Path, *cases: tuple[Path, Sequence[str], int]) -> list[Run]:
    """The mean run for each source, flags and thread count. Taking turns spreads the machine's slow spells evenly."""
    rounds = [[run_tharsis(program, *case) for case in cases] for _ in range(ROUNDS)]
    return [averaged(runs) for runs in zip(*rounds, strict=True)]


def ratio_row(measure: str, above: float, below: float, unit: str) -> list[str]:
    return [measure, f"{figure(above)} {unit} and {figure(below)} {unit}", figure(above / below)]


def write_bag(recording: Recording, path: Path, lz4: bool) -> None:
    from rosbags.rosbag1 import Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC)
    cloud_type = "sensor_msgs/msg/PointCloud2"
    point_field, header, time = (
        store.types[name]
        for name in ("sensor_msgs/msg/PointField", "std_msgs/msg/Header", "builtin_interfaces/msg/Time")
    )
    float32 = 7
    fields = [point_field(name, 4 * index, float32, 1) for index, name in enumerate(["x", "y", "z", "time"])]
    writer = Writer(path)
    if lz4:
        writer.set_compression(Writer.CompressionFormat.LZ4)
    with writer:
        connection = writer.add_connection("/points", cloud_type, typestore=store)
        for stamp_s, file in zip(np.loadtxt(recording.folder / "times.txt"), recording.files, strict=True):
            rows, stamp_ns = read_rows(file), round(stamp_s * 1e6) * 1000
            head = header(0, time(*divmod(stamp_ns, 10**9)), "lidar")
            data = rows.view(np.uint8).ravel()
            cloud = store.types[cloud_type](head, 1, len(rows), fields, False, 16, rows.nbytes, data, True)
            writer.write(connection, stamp_ns, store.serialize_ros1(cloud, cloud_type))


def lz4_bag(program: Path, recording: Recording) -> Rows:
    with tempfile.TemporaryDirectory() as scratch:
        bag = Path(scratch) / "scans.bag"
        write_bag(recording, bag, lz4=True)
        one, two = (run.wall_s for run in in_turns(program, (bag, [], 1), (bag, [], 2)))
    return [ratio_row(f"One thread over two, whole process, all of `{recording.name}` as an lz4 bag", one, two, "s")]


def worst_scans(program: Path, data: Path, chosen: Sequence[Recording], unit_ms: float, count: int = 8) -> Rows:
    """Of whole recordings, with and without their IMU, and of the trials. Each scan counts with the least of 3 runs."""
    cases: list[tuple[str, Path, Sequence[str]]] = []
    for recording in chosen:
        cases.append((recording.name, recording.folder, ["--no-imu"]))
        if applies("imu", recording):
            cases.append((recording.name, recording.folder, []))
    cases += [(rule.trial, input_of(prepare(data, rule.trial, 0, False)), rule.arguments) for rule in rules()]

    times: list[list[np.ndarray]] = [[] for _ in cases]
    for _ in range(3):
        for (_, source, flags), runs in zip(cases, times, strict=True):
            runs.append(run_tharsis(program, source, flags).ms)
    least = sorted(zip(cases, (np.min(runs, axis=0) for runs in times), strict=True), key=lambda pair: -pair[1].max())
    return [
        [
            f"`{name}`{', no IMU' * ('--no-imu' in flags)}",
            str(ms.argmax()),
            figure(ms.max()),
            figure(ms.max() / unit_ms),
        ]
        for (name, _, flags), ms in least[:count]
    ]


def whole_process(program: Path, chosen: Sequence[Recording], for_bag: Recording) -> Rows:
    """Each recording to its end, on one thread, with its files in the system's cache."""

    def row(name: str, source: Path) -> list[str]:
        runs = [run_tharsis(program, source, []) for _ in range(4)]
        run = averaged(runs[1:])
        process_ms, engine_ms = 1000 * run.cpu_s / len(run.ms), run.ms.mean()
        return [name, figure(process_ms), figure(engine_ms), figure(process_ms / engine_ms)]

    rows = [row(f"`{recording.name}`", recording.folder) for recording in chosen]
    with tempfile.TemporaryDirectory() as scratch:
        bag = Path(scratch) / "scans.bag"
        write_bag(for_bag, bag, lz4=False)
        return [*rows, row(f"`{for_bag.name}` as a plain bag, no IMU", bag)]


def more_points(program: Path, recording: Recording, scans: int) -> Rows:
    flags, rng = ["--no-imu", "-n", str(scans)], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        thinned = Path(scratch)
        (thinned / "scans").mkdir()
        for file in recording.files[:scans]:
            rows = read_rows(file)
            write_pcd(thinned / "scans" / file.name, rows[rng.random(len(rows)) < 0.1])
        stamps = (recording.folder / "times.txt").read_text().splitlines(keepends=True)
        (thinned / "times.txt").write_text("".join(stamps[:scans]))
        whole, tenth = (run.ms.mean() for run in in_turns(program, (recording.folder, flags, 1), (thinned, flags, 1)))
    return [ratio_row(f"All points of `{recording.name}` over a tenth of them, per scan", whole, tenth, "ms")]


def more_scans(program: Path, recording: Recording, scans: int) -> Rows:
    many, few = in_turns(program, *((recording.folder, ["--no-imu", "-n", str(n)], 1) for n in (10 * scans, scans)))
    measure = f"{len(many.ms)} scans of `{recording.name}` over {len(few.ms)}"
    return [
        ratio_row(f"{measure}, the engine's time", many.ms.sum() / 1000, few.ms.sum() / 1000, "s"),
        ratio_row(f"{measure}, whole process", many.wall_s, few.wall_s, "s"),
    ]
