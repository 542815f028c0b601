#!/usr/bin/env python3
"""Score a TUM trajectory against the ground truth, independently of `tharsis eval`."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from recordings import Floats
from scipy.spatial.transform import Rotation, Slerp


@dataclass
class Score:
    poses: int
    ate_m: float  # RMS position error after the best rigid fit.
    drift_percent: float  # Mean error of the relative translation over a fifth of the path.


def absolute_error(position: Floats, true_position: Floats) -> float:
    ours, theirs = position - position.mean(0), true_position - true_position.mean(0)
    u, _, vt = np.linalg.svd(theirs.T @ ours)
    fit = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    return float(np.sqrt(np.mean(np.sum((ours @ fit.T - theirs) ** 2, 1))))


def drift(position: Floats, rotation: Rotation, true_position: Floats, true_rotation: Rotation) -> float:
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(true_position, axis=0), axis=1))]
    last = np.searchsorted(along, along + along[-1] / 5)
    first, last = np.flatnonzero(last < len(along)), last[last < len(along)]
    step = rotation[first].inv().apply(position[last] - position[first])
    true_step = true_rotation[first].inv().apply(true_position[last] - true_position[first])
    return float(np.mean(np.linalg.norm(step - true_step, axis=1) / np.maximum(along[last] - along[first], 1e-9)))


def poses_at(track: Floats, times: Floats) -> tuple[Floats, Rotation]:
    """Interpolates the rows of a TUM file."""
    times = np.clip(times, track[0, 0], track[-1, 0])
    position = np.stack([np.interp(times, track[:, 0], track[:, axis]) for axis in (1, 2, 3)], 1)
    return position, Slerp(track[:, 0], Rotation.from_quat(track[:, 4:8]))(times)


def score(estimate: Floats, truth_path: Path) -> Score:
    """`estimate` holds the rows of a TUM file. The ground truth is interpolated at their stamps."""
    truth = np.loadtxt(truth_path, ndmin=2)
    estimate = estimate[(estimate[:, 0] > truth[0, 0] - 1e-3) & (estimate[:, 0] < truth[-1, 0] + 1e-3)]
    if len(estimate) < 3 or not np.isfinite(estimate).all():
        raise ValueError("fewer than three poses within the ground truth's time span, or a pose is not finite")
    position, (true_position, true_rotation) = estimate[:, 1:4], poses_at(truth, estimate[:, 0])
    share = drift(position, Rotation.from_quat(estimate[:, 4:8]), true_position, true_rotation)
    return Score(len(position), absolute_error(position, true_position), 100 * share)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("estimate", type=Path)
    parser.add_argument("truth", type=Path)
    args = parser.parse_args()
    result = score(np.loadtxt(args.estimate, ndmin=2), args.truth)
    print(f"poses {result.poses} ate_m {result.ate_m:.4f} drift_percent {result.drift_percent:.3f}")


if __name__ == "__main__":
    main()
