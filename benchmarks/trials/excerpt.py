"""A part of one of the benchmark's recordings, to be spoilt and written again."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from recordings import EPOCH_S, Recording, write_imu, write_pcd
from simulation.motion import Values


@dataclass
class Excerpt:
    """Times are seconds from the first scan of the whole recording."""

    scans: list[Values]
    """Each is a file, or rows of x, y, z and time."""
    times: Values
    truth: Values
    imu: Values = None
    calibration: str = ""

    @classmethod
    def load(cls, recording: Recording, chosen: Values, with_imu: bool = True) -> "Excerpt":
        folder, files = recording.folder, recording.files
        times, truth = np.loadtxt(folder / "times.txt"), np.loadtxt(folder / "truth.tum")
        truth[:, 0] -= times[0]
        excerpt = cls([files[index] for index in chosen], np.round(times[chosen] - times[0], 6), truth)
        if with_imu:
            imu = np.loadtxt(folder / "imu.csv", delimiter=",", skiprows=1)
            imu[:, 0] = np.round(imu[:, 0] / 1e9 - times[0], 5)
            excerpt.imu = imu[(imu[:, 0] > excerpt.times[0] - 0.2) & (imu[:, 0] < excerpt.times[-1] + 0.3)]
        if (folder / "calibration.yaml").exists():
            excerpt.calibration = (folder / "calibration.yaml").read_text()
        return excerpt

    def after(self, time_s: float) -> Values:
        """Which IMU samples are."""
        return self.imu[:, 0] > time_s - 1e-6

    def write(self, out: Path) -> None:
        (out / "scans").mkdir(parents=True)
        for index, scan in enumerate(self.scans):
            if isinstance(scan, Path):
                (out / "scans" / f"{index:06d}{scan.suffix}").symlink_to(scan.resolve())
            else:
                write_pcd(out / "scans" / f"{index:06d}.pcd", scan)
        np.savetxt(out / "times.txt", EPOCH_S + self.times, "%.6f")
        np.savetxt(out / "truth.tum", self.truth + np.r_[EPOCH_S, np.zeros(7)], "%.6f")
        if self.imu is not None:
            write_imu(out / "imu.csv", self.imu[:, 0], self.imu[:, 1:])
        if self.calibration:
            (out / "calibration.yaml").write_text(self.calibration)


Load = Callable[..., Excerpt]
"""As `Excerpt.load`, but of a recording's name."""
