"""Holds one run against its rule."""

import json
import re
from pathlib import Path

import numpy as np
import systems
from recordings import Floats
from scipy.spatial.transform import Rotation
from score import poses_at, score
from simulation.motion import Values
from tables import figure

from .catalogue import Rule, input_of

FIGURES = ["ATE m", "ok", "Unflagged", "Overconfident", "Longest ms"]
IMU_BLAMED = "gyro|accelerometer|IMU's|LiDAR alone"


def misleading(poses: Floats, ok: Values, sigma_m: Floats, truth: Floats) -> tuple[int, int]:
    """Counts the poses that are wrong with no flag, and those that are far outside their covariance."""
    t = np.clip(poses[:, 0], truth[0, 0], truth[-1, 0])
    position, rotation = poses[:, 1:4], Rotation.from_quat(poses[:, 4:])
    true_position, true_rotation = poses_at(truth, t)

    def error_since(first: Values) -> tuple[Floats, Floats, Floats]:
        """In metres and radians, and the true distance."""
        step = rotation[first].inv().apply(position - position[first])
        true_step = true_rotation[first].inv().apply(true_position - true_position[first])
        turn = (rotation[first].inv() * rotation).inv() * (true_rotation[first].inv() * true_rotation)
        return np.linalg.norm(step - true_step, axis=1), turn.magnitude(), np.linalg.norm(true_step, axis=1)

    first = np.maximum(np.searchsorted(t, t - 0.999) - 1, 0)
    error_m, error_rad, distance_m = error_since(first)
    wrong = (error_m > 0.3 + 0.03 * distance_m) | (error_rad > np.radians(5))
    flagged = np.r_[0, np.cumsum(~ok)]
    unflagged = wrong & (flagged[np.searchsorted(t, t + 0.5, "right")] == flagged[first])
    off_m = error_since(np.zeros_like(first))[0]
    return int(unflagged.sum()), int(((off_m > 0.5) & (off_m > 5 * sigma_m)).sum())


def calibration_shortfalls(file: Path, answer: Floats) -> list[str]:
    """`answer` holds the pose and then the time offset."""
    text = file.read_text() if file.exists() else ""
    pose = re.search(r"^T_lidar_imu: *\[(.*?)\]", text, re.MULTILINE)
    offset = re.search(r"^imu_time_offset_s: *(\S+)", text, re.MULTILINE)
    if not pose or not offset:
        return ["no calibration.yaml"]
    found = np.array(pose[1].split(","), float)
    errors = [
        (np.linalg.norm(found[:3] - answer[:3]), 0.03, "m"),
        (abs(float(offset[1]) - answer[7]), 0.002, "s"),
        (np.degrees((Rotation.from_quat(found[3:]).inv() * Rotation.from_quat(answer[3:7])).magnitude()), 0.5, "deg"),
    ]
    return [f"calibration off by {error:.3f} {unit}" for error, limit, unit in errors if not error <= limit]


def judge(program: Path, folder: Path, rule: Rule, out: Path) -> tuple[list[str], list[str]]:
    """The FIGURES, and what falls short."""
    try:
        systems.write_results(program, input_of(folder), out, rule.arguments)
    except RuntimeError as failure:
        return [""] * len(FIGURES), [" ".join(str(failure).split())]
    summary, scans = json.loads((out / "summary.json").read_text()), systems.read_scans(out)
    poses = np.loadtxt(out / "trajectory.tum", ndmin=2)
    in_order = poses[:, 0] <= np.minimum.accumulate(poses[::-1, 0])[::-1]  # A stray stamp's own pose is not judged.
    ok = np.array([scan["status"] == "ok" for scan in scans])[in_order]
    sigma_m = np.sqrt(systems.position_variance(scans))[in_order]
    ate_m, said = score(poses[in_order], folder / "truth.tum").ate_m, "\n".join(summary["warnings"])
    unflagged, overconfident = misleading(poses[in_order], ok, sigma_m, np.loadtxt(folder / "truth.tum"))
    fused = summary.get("imu_fused_scans", 0) / len(scans)
    least_ok, most_ok = map(float, rule.ok.split(".."))
    checks = {
        f"{len(poses)} poses": len(poses) >= 0.97 * len(np.loadtxt(folder / "times.txt")),
        f"ATE over {rule.ate}": rule.ate == "-" or ate_m <= float(rule.ate),
        f"{ok.mean():.0%} ok": least_ok <= ok.mean() <= most_ok,
        f"{unflagged} unflagged": "flag" not in rule.honest or unflagged == 0,
        f"{overconfident} overconfident": "sigma" not in rule.honest or overconfident == 0,
        f"no warning of {rule.warns.replace('|', ' or ')}": rule.warns in "-?" or re.search(rule.warns, said, re.I),
        "blames a sound IMU": rule.warns != "-" or not re.search(IMU_BLAMED, said),
        f"IMU fused in {fused:.0%}": rule.fused == "-" or fused >= float(rule.fused),
    }
    shortfalls = [name for name, holds in checks.items() if not holds]
    if (answer := folder / "true-calibration.txt").exists():
        shortfalls += calibration_shortfalls(out / "calibration.yaml", np.loadtxt(answer))
    counts = [str(unflagged), str(overconfident)]
    return [figure(ate_m), f"{ok.mean():.0%}", *counts, figure(summary["ms_per_scan"]["max"])], shortfalls
