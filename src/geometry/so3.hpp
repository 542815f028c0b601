#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cmath>

namespace tharsis::so3 {

/// Below this squared angle, five terms of a series are exact to rounding, and far faster than the closed form.
inline constexpr double kSmallAngleSquared = 0.01;

/// 1 / n! - x / (n + 2)! + x^2 / (n + 4)! - ...
template <int kN>
double series(double x) {
  constexpr auto kTerms = [] {
    std::array<double, 5> terms{1};
    for (int i = 2; i <= kN; ++i) terms[0] /= i;
    for (int i = 1; i < 5; ++i) terms[i] = -terms[i - 1] / ((kN + 2 * i) * (kN + 2 * i - 1));
    return terms;
  }();
  return kTerms[0] + x * (kTerms[1] + x * (kTerms[2] + x * (kTerms[3] + x * kTerms[4])));
}

inline Eigen::Matrix3d hat(const Eigen::Vector3d& v) {
  Eigen::Matrix3d matrix;
  matrix << 0, -v.z(), v.y(), v.z(), 0, -v.x(), -v.y(), v.x(), 0;
  return matrix;
}

inline Eigen::Quaterniond exp(const Eigen::Vector3d& phi) {
  const double squared = phi.squaredNorm();
  const bool small = squared < 4 * kSmallAngleSquared;
  const double scale = small ? series<1>(squared / 4) / 2 : std::sin(std::sqrt(squared) / 2) / std::sqrt(squared);
  const double w = small ? series<0>(squared / 4) : std::cos(std::sqrt(squared) / 2);
  return {w, scale * phi.x(), scale * phi.y(), scale * phi.z()};
}

/// The shorter of the two ways round.
inline Eigen::Vector3d log(const Eigen::Quaterniond& q) {
  const double squared = q.vec().squaredNorm();
  if (16 * squared < kSmallAngleSquared * q.w() * q.w()) {
    const double x = squared / (q.w() * q.w());
    return 2 / q.w() * (1 - x * (1.0 / 3 - x * (1.0 / 5 - x * (1.0 / 7 - x / 9)))) * q.vec();
  }
  const double sine = std::sqrt(squared);
  return std::copysign(2 * std::atan2(sine, std::abs(q.w())) / sine, q.w()) * q.vec();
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
  const double a = small ? series<2>(squared) : (1 - std::cos(angle)) / squared;
  const double b = small ? series<3>(squared) : (angle - std::sin(angle)) / (squared * angle);
  return (1 - b * squared) * Eigen::Matrix3d::Identity() - a * hat(phi) + b * phi * phi.transpose();
}

inline Eigen::Matrix3d right_jacobian_inverse(const Eigen::Vector3d& phi) {
  const double squared = phi.squaredNorm();
  const double angle = std::sqrt(squared);
  const double b = squared < kSmallAngleSquared
                       ? (series<3>(squared) - 2 * series<4>(squared)) / (2 * series<2>(squared))
                       : 1 / squared - 0.5 / (angle * std::tan(angle / 2));
  return (1 - b * squared) * Eigen::Matrix3d::Identity() + 0.5 * hat(phi) + b * phi * phi.transpose();
}

}  // namespace tharsis::so3
