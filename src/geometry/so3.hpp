#pragma once

#include <Eigen/Geometry>
#include <cmath>

namespace tharsis::so3 {

/// Below this squared angle the closed forms lose digits, and their series are exact to rounding.
inline constexpr double kSmallAngleSquared = 1e-8;

inline Eigen::Matrix3d hat(const Eigen::Vector3d& v) {
  Eigen::Matrix3d matrix;
  matrix << 0, -v.z(), v.y(), v.z(), 0, -v.x(), -v.y(), v.x(), 0;
  return matrix;
}

inline Eigen::Quaterniond exp(const Eigen::Vector3d& phi) {
  const double squared = phi.squaredNorm();
  const double angle = std::sqrt(squared);
  const double scale = squared < kSmallAngleSquared ? 0.5 - squared / 48 : std::sin(angle / 2) / angle;
  return {std::cos(angle / 2), scale * phi.x(), scale * phi.y(), scale * phi.z()};
}

/// The shorter of the two ways round.
inline Eigen::Vector3d log(const Eigen::Quaterniond& q) {
  const double sine = q.vec().norm();
  const double scale = sine < 1e-9 ? 2.0 : 2 * std::atan2(sine, std::abs(q.w())) / sine;
  return std::copysign(scale, q.w()) * q.vec();
}

/// The shortest turn that takes the unit vector `up` to z.
inline Eigen::Quaterniond levelling(const Eigen::Vector3d& up) {
  const Eigen::Vector3d halfway = up + Eigen::Vector3d::UnitZ();
  if (halfway.norm() < 1e-6) return {0, 1, 0, 0};
  return Eigen::Quaterniond(halfway.z(), halfway.y(), -halfway.x(), 0).normalized();
}

/// Exp(phi + d) = Exp(phi) Exp(J d), to first order.
inline Eigen::Matrix3d right_jacobian(const Eigen::Vector3d& phi) {
  const double squared = phi.squaredNorm();
  const double angle = std::sqrt(squared);
  const bool small = squared < kSmallAngleSquared;
  const double a = small ? 0.5 : (1 - std::cos(angle)) / squared;
  const double b = small ? 1.0 / 6 : (angle - std::sin(angle)) / (squared * angle);
  return (1 - b * squared) * Eigen::Matrix3d::Identity() - a * hat(phi) + b * phi * phi.transpose();
}

inline Eigen::Matrix3d right_jacobian_inverse(const Eigen::Vector3d& phi) {
  const double squared = phi.squaredNorm();
  const double angle = std::sqrt(squared);
  const double b = squared < kSmallAngleSquared ? 1.0 / 12 : 1 / squared - 0.5 / (angle * std::tan(angle / 2));
  return (1 - b * squared) * Eigen::Matrix3d::Identity() + 0.5 * hat(phi) + b * phi * phi.transpose();
}

}  // namespace tharsis::so3
