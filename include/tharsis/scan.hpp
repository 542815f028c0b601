#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace tharsis {

/// Nanoseconds on the recording's own clock.
using TimeNs = std::int64_t;

/// One sweep in the LiDAR's frame, in metres, in any order. NaN, infinite and zero points are allowed.
struct Scan {
  TimeNs stamp_ns = 0;
  std::vector<Eigen::Vector3f> points;
  /// Seconds after `stamp_ns` (negative before it), one per point. Empty for a scan that is rigid.
  std::vector<float> times_s;
  /// One per point, or empty.
  std::vector<float> intensities;
};

/// A scan in the caller's memory. Nothing refers to that memory after the call that took the view.
struct ScanView {
  ScanView() = default;
  ScanView(const Scan& scan)  // NOLINT(google-explicit-constructor): a scan is usable wherever a view is
      : stamp_ns(scan.stamp_ns),
        xyz(scan.points.empty() ? nullptr : scan.points.front().data()),
        size(scan.points.size()),
        times_s(scan.times_s),
        intensities(scan.intensities) {}

  Eigen::Map<const Eigen::Vector3f> point(std::size_t index) const {
    return Eigen::Map<const Eigen::Vector3f>(xyz + index * stride);
  }

  TimeNs stamp_ns = 0;
  const float* xyz = nullptr;
  std::size_t size = 0;
  /// Floats from one point to the next: 3 when packed, 4 for KITTI's layout.
  std::size_t stride = 3;
  std::span<const float> times_s;
  std::span<const float> intensities;
};

/// One reading in the IMU's own frame. At rest the acceleration points up.
struct ImuSample {
  TimeNs stamp_ns = 0;
  Eigen::Vector3d angular_velocity_rad_s = Eigen::Vector3d::Zero();
  Eigen::Vector3d acceleration_m_s2 = Eigen::Vector3d::Zero();
};

/// One reading of wheel odometry, in the frame of the base: x is forward and z is up.
struct WheelSample {
  TimeNs stamp_ns = 0;
  Eigen::Vector2d velocity_m_s = Eigen::Vector2d::Zero();
  double yaw_rate_rad_s = 0;
  /// The odometer's own x, y (m) and heading (rad), if it has them. They stand in for a twist that is left at zero.
  std::optional<Eigen::Vector3d> odometer{};
};

}  // namespace tharsis
