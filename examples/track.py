"""Tracks a recording scan by scan, as a robot would. With no argument it takes the built-in demo."""

import sys

import numpy as np
import tharsis


def main() -> None:
    recording = tharsis.Recording(sys.argv[1:] or None)
    odometry = tharsis.Odometry()
    odometry.set_imu_mounting(recording.T_lidar_imu)
    if recording.imu_time_offset_s is not None:
        odometry.set_imu_time_offset(recording.imu_time_offset_s)

    for measured in recording:
        odometry.add_imu(measured.imu)
        # With arrays of your own: odometry.add_scan(points, times, stamp_ns=stamp_ns)
        estimate = odometry.add_scan(measured.scan)

        x, y, z = estimate.pose[:3, 3]
        sigma_m = np.sqrt(np.trace(estimate.covariance[:3, :3]))
        print(f"{estimate.stamp_ns} {x:.6f} {y:.6f} {z:.6f} {estimate.status} ±{sigma_m:.3f} m {estimate.reason}")

    print(f"The local map holds {len(odometry.local_map())} surfels.", file=sys.stderr)


if __name__ == "__main__":
    main()
