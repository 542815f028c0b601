#pragma once

#include <cmath>

#include "geometry/pose.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis {

/// The smallest rotation that levels the base frame at the first pose. `R_level_odom` is the odometry's.
inline Eigen::Quaterniond levelling_of_base(const Eigen::Quaterniond& R_level_odom,
                                            const Eigen::Isometry3d& T_base_lidar) {
  return so3::levelling(T_base_lidar.linear() * (R_level_odom.conjugate() * Eigen::Vector3d::UnitZ()));
}

/// The same tilt, with the x axis above or below the level frame's.
inline Eigen::Quaterniond without_heading(const Eigen::Quaterniond& R_level_base) {
  const Eigen::Vector3d forward = R_level_base * Eigen::Vector3d::UnitX();
  return Eigen::AngleAxisd(-std::atan2(forward.y(), forward.x()), Eigen::Vector3d::UnitZ()) * R_level_base;
}

/// The estimate in another fixed frame. The twist is in the moving one, and stays.
inline Estimate in_fixed_frame(Estimate estimate, const Eigen::Isometry3d& T_fixed_odom) {
  const Matrix6d rotation = rotate_tangent(Eigen::Quaterniond(T_fixed_odom.linear()));
  estimate.T_odom_lidar = T_fixed_odom * estimate.T_odom_lidar;
  estimate.covariance = rotation * estimate.covariance * rotation.transpose();
  return estimate;
}

}  // namespace tharsis
