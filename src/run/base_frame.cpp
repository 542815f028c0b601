#include "tharsis/run.hpp"

namespace tharsis {
namespace {

/// Turns a linear and an angular part by `rotation`, after adding the angular part's effect at `lever_m`.
Matrix6d move_to_lever(const Eigen::Matrix3d& rotation, const Eigen::Vector3d& lever_m) {
  Matrix6d jacobian = Matrix6d::Zero();
  jacobian.topLeftCorner<3, 3>() = rotation;
  jacobian.bottomRightCorner<3, 3>() = rotation;
  for (int axis = 0; axis < 3; ++axis) {
    jacobian.block<3, 1>(0, 3 + axis) = rotation * Eigen::Vector3d::Unit(axis).cross(lever_m);
  }
  return jacobian;
}

}  // namespace

Estimate in_base_frame(const Estimate& estimate, const Eigen::Isometry3d& T_base_lidar) {
  const Eigen::Isometry3d T_lidar_base = T_base_lidar.inverse();
  const Matrix6d of_twist = move_to_lever(T_base_lidar.linear(), T_lidar_base.translation());
  const Matrix6d of_pose =
      move_to_lever(T_base_lidar.linear(), estimate.T_odom_lidar.linear() * T_lidar_base.translation());

  Estimate moved = estimate;
  moved.T_odom_lidar = T_base_lidar * estimate.T_odom_lidar * T_lidar_base;
  moved.twist = of_twist * estimate.twist;
  moved.twist_covariance = of_twist * estimate.twist_covariance * of_twist.transpose();
  moved.covariance = of_pose * estimate.covariance * of_pose.transpose();
  return moved;
}

}  // namespace tharsis
