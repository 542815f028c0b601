"""Clouds, and folders of them, written by NumPy, `pypcd4` and `plyfile`."""

import numpy as np
import plyfile
import pypcd4

START_NS = 1_700_000_000_000_000_000
PERIOD_NS = 100_000_000
XYZ = [("x", "<f4"), ("y", "<f4"), ("z", "<f4")]
IMU_HEADER = "#timestamp [ns],w_x [rad/s],w_y [rad/s],w_z [rad/s],a_x [m/s^2],a_y [m/s^2],a_z [m/s^2]\n"


def structured(xyz, dtype=XYZ, **fields):
    points = np.zeros(len(xyz), dtype)
    for name, values in {"x": xyz[:, 0], "y": xyz[:, 1], "z": xyz[:, 2], **fields}.items():
        points[name] = values
    return points


def xyz_of(points):
    return np.column_stack([points[axis] for axis in "xyz"]).astype(np.float32)


def random_sweep(seed, count=200):
    """Points with a `time` from 0 to 0.1 s."""
    xyz = np.random.default_rng(seed).uniform(1, 20, (count, 3))
    return structured(xyz, [*XYZ, ("time", "<f4")], time=np.linspace(0, 0.1, count, endpoint=False))


def random_imu(seconds, start_ns=START_NS, step_ns=5_000_000):
    stamps = start_ns + step_ns * np.arange(round(seconds * 1e9 / step_ns))
    return stamps.tolist(), np.random.default_rng(1).normal(size=(len(stamps), 6)).round(6)


def write_pcd(path, points, encoding="binary"):
    columns = [points[name] for name in points.dtype.names]
    cloud = pypcd4.PointCloud.from_points(columns, points.dtype.names, [column.dtype.type for column in columns])
    cloud.save(path, encoding=pypcd4.Encoding(encoding))
    return path


def write_ply(path, points, text=False, byte_order="<", faces_first=False):
    faces = np.array([([0, 1, 2],), ([2, 1, 0],)], [("vertex_indices", "i4", (3,))])
    elements = [plyfile.PlyElement.describe(points, "vertex"), plyfile.PlyElement.describe(faces, "face")]
    plyfile.PlyData(elements[::-1] if faces_first else elements, text=text, byte_order=byte_order).write(path)
    return path


def seconds_text(stamp_ns):
    return f"{stamp_ns // 10**9}.{stamp_ns % 10**9:09d}"


def imu_text(stamps, values):
    rows = zip(stamps, values.tolist(), strict=True)
    return IMU_HEADER + "".join(",".join(map(repr, [stamp, *row])) + "\n" for stamp, row in rows)


def write_folder(folder, sweeps, stamps=None, imu=None):
    (folder / "scans").mkdir(parents=True)
    for index, points in enumerate(sweeps):
        write_pcd(folder / "scans" / f"{index:06d}.pcd", points)
    if stamps is not None:
        (folder / "times.txt").write_text("".join(f"{seconds_text(stamp)}\n" for stamp in stamps))
    if imu is not None:
        (folder / "imu.csv").write_text(imu_text(*imu))
    return folder


def regular_stamps(count, start_ns=START_NS):
    return [start_ns + index * PERIOD_NS for index in range(count)]
