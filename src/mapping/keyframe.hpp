#pragma once

#include <optional>
#include <vector>

#include "tharsis/odometry.hpp"

namespace tharsis::mapping {

/// What a submap takes of a frame, in the LiDAR's frame.
struct Keyframe {
  /// A few thousand, deskewed, and spread about evenly over the surfaces.
  std::vector<Eigen::Vector3f> points;
  /// Their lower quartile, since downsampling has favoured the far ones.
  float range_m = 0;
  /// Without an IMU, the floors and walls tell.
  std::optional<Eigen::Vector3d> up;
};

/// If the odometry kept far more points than it does by default, they are downsampled within `ranges`.
Keyframe keyframe_of(const Frame& frame, const Options::Points& ranges);

/// Up in the LiDAR's frame, if the IMU has shown it.
std::optional<Eigen::Vector3d> measured_up(const Frame& frame);

}  // namespace tharsis::mapping
