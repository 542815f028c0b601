#pragma once

#include <Eigen/Geometry>

#include "geometry/so3.hpp"

namespace tharsis {

using Vector6d = Eigen::Matrix<double, 6, 1>;
using Matrix6d = Eigen::Matrix<double, 6, 6>;

/// A rigid transform. Its tangent is ROS's: a shift of the position, then a turn about the parent frame's axes.
struct Pose {
  Eigen::Quaterniond rotation = Eigen::Quaterniond::Identity();
  Eigen::Vector3d position = Eigen::Vector3d::Zero();

  static Pose from(const Eigen::Isometry3d& T) {
    return {Eigen::Quaterniond(T.linear()).normalized(), T.translation()};
  }
  Eigen::Isometry3d isometry() const { return Eigen::Translation3d(position) * rotation; }

  Eigen::Vector3d operator*(const Eigen::Vector3d& point) const { return rotation * point + position; }
  Pose operator*(const Pose& other) const { return {rotation * other.rotation, *this * other.position}; }
  Pose inverse() const { return {rotation.conjugate(), -(rotation.conjugate() * position)}; }

  Pose plus(const Vector6d& step) const {
    return {(so3::exp(step.tail<3>()) * rotation).normalized(), position + step.head<3>()};
  }
  /// The step that takes `other` here.
  Vector6d minus(const Pose& other) const {
    Vector6d step;
    step << position - other.position, so3::log(rotation * other.rotation.conjugate());
    return step;
  }
};

/// Carries a tangent of one pose to that of another, rigidly attached at `offset` from it.
inline Matrix6d lever(const Eigen::Vector3d& offset) {
  Matrix6d carry = Matrix6d::Identity();
  carry.topRightCorner<3, 3>() = -so3::hat(offset);
  return carry;
}

/// Turns both halves of a tangent.
inline Matrix6d rotate_tangent(const Eigen::Quaterniond& rotation) {
  Matrix6d turn = Matrix6d::Zero();
  turn.topLeftCorner<3, 3>() = turn.bottomRightCorner<3, 3>() = rotation.toRotationMatrix();
  return turn;
}

/// Takes a step whose rotation is in metres at `range_m` to an ordinary one. In such steps, all directions compare.
inline Vector6d step_scale(double range_m) {
  Vector6d scale = Vector6d::Ones();
  scale.tail<3>() /= range_m;
  return scale;
}

/// About how far a step moves points at `range_m` from the sensor.
inline double displacement_m(const Vector6d& step, double range_m) {
  return step.head<3>().norm() + range_m * step.tail<3>().norm();
}

}  // namespace tharsis
