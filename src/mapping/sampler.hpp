#pragma once

#include <vector>

#include "geometry/pose.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis::mapping {

/// A few thousand deskewed points of one scan, in the LiDAR's frame, spread about evenly over the surfaces.
struct Sample {
  std::vector<Eigen::Vector3f> points;
  /// Seven tenths of the scan are nearer than this.
  float range_m = 0;
};

class Sampler {
 public:
  explicit Sampler(const Options::Points& ranges) : ranges_(ranges) {}

  /// `scan` must be the one that the odometry took last.
  Sample sample(const ScanView& scan, const Odometry& odometry);

  /// False for a point that is not finite.
  bool in_range(const Eigen::Vector3f& point) const {
    const double squared = point.squaredNorm();
    return squared >= ranges_.min_range_m * ranges_.min_range_m && squared <= ranges_.max_range_m * ranges_.max_range_m;
  }

 private:
  float typical_range_m(const ScanView& scan);
  /// From 0 to below 1. A fixed stride would fall in step with the sensor's beams.
  float random();

  Options::Points ranges_;
  std::uint32_t state_ = 1;
  Scan picked_;
};

/// Whether the scan's points can be placed by its pose.
inline bool is_tracked(const Estimate& estimate) {
  return estimate.status == Status::kOk || estimate.status == Status::kDegenerate;
}

/// Up in the LiDAR's frame, if the IMU has shown it.
inline std::optional<Eigen::Vector3d> measured_up(const Estimate& estimate, const Odometry& odometry) {
  const std::optional<Eigen::Quaterniond> R_level_odom = odometry.R_level_odom();
  if (!R_level_odom) return std::nullopt;
  return estimate.T_odom_lidar.linear().transpose() * (R_level_odom->conjugate() * Eigen::Vector3d::UnitZ());
}

}  // namespace tharsis::mapping
