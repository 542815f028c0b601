"""The benchmark's recordings, read without Tharsis so that the peers depend on none of our code."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

REAL = ["kitti-0001", "kitti-odometry-04", "kitti-01", "opencalib", "vlp16", "e1r", "vlp16-2hz", "nclt"]
SIMULATED = ["hall-slow", "hall-fast", "campus", "city", "highway", "office", "forest", "tunnel"]
NAMES = REAL + SIMULATED
DEFAULT_FOLDER = Path.home() / ".cache" / "tharsis-bench"
EPOCH_S = 1_700_000_000
"""When the simulated recordings start."""

Floats = NDArray[np.float64]


@dataclass
class Scan:
    stamp_s: float
    points: Floats
    times_s: Floats  # After the stamp; empty if the recording has no point times.


def read_rows(path: Path) -> NDArray[np.float32]:
    """Rows of x, y, z and a fourth value: the point's time in a PCD file, its intensity in KITTI's layout."""
    data = path.read_bytes()
    start = data.index(b"DATA binary\n") + len(b"DATA binary\n") if path.suffix == ".pcd" else 0
    return np.frombuffer(data, "<f4", offset=start).reshape(-1, 4)


def write_pcd(path: Path, rows: NDArray[np.float32]) -> None:
    """Rows of x, y, z, time and perhaps intensity."""
    count, width = rows.shape
    header = (
        f"VERSION 0.7\nFIELDS x y z time{' intensity' * (width - 4)}\nSIZE{' 4' * width}\nTYPE{' F' * width}\n"
        f"COUNT{' 1' * width}\nWIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
    )
    path.write_bytes(header.encode() + rows.astype("<f4").tobytes())


def write_imu(path: Path, times_s: Floats, readings: Floats) -> None:
    """The times count from EPOCH_S."""
    with path.open("w") as file:
        file.write("#timestamp [ns],w_x [rad/s],w_y [rad/s],w_z [rad/s],a_x [m/s^2],a_y [m/s^2],a_z [m/s^2]\n")
        for time_s, row in zip(times_s, readings, strict=True):
            file.write(f"{EPOCH_S * 10**9 + round(time_s * 1e9)}," + ",".join(f"{value:.6f}" for value in row) + "\n")


@dataclass(frozen=True)
class Recording:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def files(self) -> list[Path]:
        return sorted((self.folder / "scans").iterdir())

    @property
    def has_imu(self) -> bool:
        return (self.folder / "imu.csv").exists()

    @property
    def has_truth(self) -> bool:
        return (self.folder / "truth.tum").exists()

    @property
    def reference(self) -> Path:
        """The ground truth, or else someone's estimate."""
        return self.folder / ("truth.tum" if self.has_truth else "reference.tum")

    def scans(self, count: int | None = None) -> Iterator[Scan]:
        for stamp_s, path in zip(np.loadtxt(self.folder / "times.txt"), self.files[:count], strict=False):
            rows = read_rows(path)
            times_s = rows[:, 3].astype(float) if path.suffix == ".pcd" else np.empty(0)
            yield Scan(float(stamp_s), np.ascontiguousarray(rows[:, :3], float), times_s)

    def imu(self) -> tuple[NDArray[np.int64], Floats]:
        """Stamps in ns, and rows of gyro and accelerometer readings."""
        rows = [line for line in (self.folder / "imu.csv").read_text().splitlines() if line[:1].isdigit()]
        return np.loadtxt(rows, np.int64, delimiter=",", usecols=0), np.loadtxt(rows, delimiter=",")[:, 1:7]

    def imu_extrinsics(self) -> Floats:
        """T_lidar_imu as a 4x4 matrix."""
        matrix, path = np.eye(4), self.folder / "calibration.yaml"
        if path.exists() and (found := re.search(r"^T_lidar_imu: *\[(.*)\]", path.read_text(), re.MULTILINE)):
            values = np.array(found[1].split(","), float)
            matrix[:3, 3], matrix[:3, :3] = values[:3], Rotation.from_quat(values[3:]).as_matrix()
        return matrix


def find(folder: Path, names: list[str] | None) -> list[Recording]:
    """The named recordings, or all of the benchmark's that `folder` holds."""
    chosen = names or [name for name in NAMES if (folder / name).is_dir()]
    missing = [name for name in chosen if not (folder / name / "scans").is_dir()]
    if missing or not chosen:
        raise SystemExit(f"{folder} lacks {', '.join(missing) or 'recordings'}: run benchmarks/prepare.py first")
    return [Recording(folder / name) for name in chosen]
