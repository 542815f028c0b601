#pragma once

#include <span>

#include "geometry/pose.hpp"

namespace tharsis::mapping {

/// A measured pose of `b` in `a`, with the covariance of its tangent and the way that was travelled between them.
struct Motion {
  Pose T_a_b;
  Matrix6d covariance = Matrix6d::Zero();
  double travel_m = 0;

  Motion operator*(const Motion& next) const {
    const Matrix6d carry = lever(T_a_b.rotation * next.T_a_b.position);
    const Matrix6d rotation = rotate_tangent(T_a_b.rotation);
    return {T_a_b * next.T_a_b,
            carry * covariance * carry.transpose() + rotation * next.covariance * rotation.transpose(),
            travel_m + next.travel_m};
  }

  Motion inverse() const {
    const Matrix6d back = rotate_tangent(T_a_b.rotation.conjugate()) * lever(-T_a_b.position);
    return {T_a_b.inverse(), back * covariance * back.transpose(), travel_m};
  }
};

/// Independent errors of one size in the three translations, and of another in the three rotations.
inline Matrix6d isotropic_covariance(double translation_m, double rotation_rad) {
  Matrix6d covariance = Matrix6d::Zero();
  covariance.diagonal() << Eigen::Vector3d::Constant(translation_m * translation_m),
      Eigen::Vector3d::Constant(rotation_rad * rotation_rad);
  return covariance;
}

/// How far apart two poses may be.
struct Tolerance {
  double translation_m = 0;
  double rotation_rad = 0;

  Tolerance operator+(const Tolerance& other) const {
    return {translation_m + other.translation_m, rotation_rad + other.rotation_rad};
  }

  bool admits(const Pose& a, const Pose& b) const {
    const Vector6d step = a.minus(b);
    return step.head<3>().norm() <= translation_m && step.tail<3>().norm() <= rotation_rad;
  }
};

/// Of the way travelled. No odometry that still tracks drifts by more.
inline constexpr double kWorstDrift = 0.05;

/// Covariances know nothing of systematic errors, so a share of the way is allowed besides.
inline Tolerance drift_over(double travel_m, double drift) { return {drift * travel_m, drift * travel_m / 50}; }

inline bool is_rigid(const Eigen::Isometry3d& pose) {
  return pose.matrix().allFinite() && pose.linear().isUnitary(1e-2) && pose.linear().determinant() > 0;
}

inline Pose interpolate(const Pose& from, const Pose& to, double share) { return from.plus(share * to.minus(from)); }

/// Of at least one pose. They must be close together.
inline Pose mean_of(std::span<const Pose> poses) {
  Vector6d sum = Vector6d::Zero();
  for (const Pose& pose : poses) sum += pose.minus(poses.front());
  return poses.front().plus(sum / static_cast<double>(poses.size()));
}

}  // namespace tharsis::mapping
