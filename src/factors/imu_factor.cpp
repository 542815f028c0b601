#include "factors/imu_factor.hpp"

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// From 9.780 at the equator to 9.832 at the poles.
constexpr double kGravityNormSigma = 0.03;

/// Adds the derivatives through one end of the interval.
void add_end(const SplineSample& at, double sign, const Eigen::Matrix3d& velocity_by_rotation,
             const Eigen::Matrix3d& rotation_by_rotation, Factor& factor) {
  for (int i = 0; i < at.order; ++i) {
    Matrix6d& J = factor.by_control[at.first + i - factor.first];
    J.diagonal().head<3>().array() += sign * at.velocity_weights[i];
    J.topRightCorner<3, 3>() += velocity_by_rotation * at.rotation_jacobians[i];
    J.bottomRightCorner<3, 3>() += rotation_by_rotation * at.rotation_jacobians[i];
  }
}

/// Of three residuals whose noise is independent along the IMU's axes.
Eigen::Matrix3d information_of(const Eigen::Matrix3d& R_odom_imu, const Eigen::Vector3d& variances) {
  return R_odom_imu * variances.cwiseInverse().asDiagonal() * R_odom_imu.transpose();
}

}  // namespace

void Inertial::move(const InertialVector& step) {
  gyro_bias_rad_s += step.segment<3>(Unknown::kGyroBias);
  accel_bias_m_s2 += step.segment<3>(Unknown::kAccelBias);
  gravity_m_s2 += step.segment<3>(Unknown::kGravity);
  time_offset_s += step[Unknown::kTimeOffset];
  T_lidar_imu = T_lidar_imu.plus(step.segment<6>(Unknown::kLeverArm));
}

std::optional<Factor> imu_factor(const Spline& spline, const Inertial& inertial, const ImuStream& imu, double from_s,
                                 double to_s, const ImuNoise& noise) {
  const std::optional<Preintegration> delta = inertial.preintegrate(imu, from_s, to_s);
  if (!delta) return std::nullopt;
  const SplineSample a = spline.sample(from_s);
  const SplineSample b = spline.sample(to_s);
  const Eigen::Matrix3d R_a = a.pose.rotation.toRotationMatrix();
  const Eigen::Matrix3d R_b = b.pose.rotation.toRotationMatrix();
  const Eigen::Quaterniond& q_lidar_imu = inertial.T_lidar_imu.rotation;
  const Eigen::Matrix3d R_lidar_imu = q_lidar_imu.toRotationMatrix();
  const Eigen::Vector3d& arm = inertial.T_lidar_imu.position;
  const double duration_s = to_s - from_s;

  // The IMU's velocity is the LiDAR's, plus its swing around it.
  const Eigen::Vector3d first_rate = R_lidar_imu * delta->first_rate;
  const Eigen::Vector3d last_rate = R_lidar_imu * delta->last_rate;
  const Eigen::Vector3d impulse = R_lidar_imu * delta->velocity;
  const Eigen::Vector3d before = R_a * (first_rate.cross(arm) + impulse);
  const Eigen::Vector3d after = R_b * last_rate.cross(arm);
  const Eigen::Vector3d rotation =
      so3::log(a.pose.rotation * q_lidar_imu * delta->rotation * (b.pose.rotation * q_lidar_imu).conjugate());
  Factor factor;
  factor.residual << b.velocity.head<3>() + after - a.velocity.head<3>() - before - inertial.gravity_m_s2 * duration_s,
      rotation;

  // What the readings show far beyond the sensor's own noise is vibration or a shock, which does not average out.
  const auto variance_of = [&](const Eigen::Vector3d& shown, double density) -> Eigen::Vector3d {
    const double own = density * density * duration_s;
    if (!std::isfinite(own)) return Eigen::Vector3d::Constant(own);
    const Eigen::Array3d beyond = (shown.array() - kChiSquareGate3 / 3 * own).max(0);
    return noise.scale * noise.scale * (shown.array().max(own) + delta->readings * beyond);
  };
  const Eigen::Vector3d gyro_variance = variance_of(delta->variance.head<3>(), noise.gyro_rad_s_sqrt_hz);
  // Of the difference between the rates at the two ends.
  const double rate_variance = 2 * gyro_variance.minCoeff() / (duration_s * duration_s);
  const Eigen::Vector3d accel_variance = variance_of(delta->variance.tail<3>(), noise.accel_m_s2_sqrt_hz).array() +
                                         (std::isfinite(rate_variance) ? rate_variance : 1) * arm.squaredNorm();
  // Over so short a time, the mean of the rotation so far is half the whole.
  const Eigen::Matrix3d R_mean = R_a * R_lidar_imu * so3::right_jacobian(-so3::log(delta->rotation));
  factor.information.topLeftCorner<3, 3>() = information_of(R_mean, accel_variance);
  factor.information.bottomRightCorner<3, 3>() = information_of(R_mean, gyro_variance);

  factor.first = a.first;
  factor.controls = b.first + b.order - a.first;
  factor.by_control.fill(Matrix6d::Zero());
  const Eigen::Matrix3d log_jacobian = so3::right_jacobian_inverse(rotation);
  add_end(a, -1, so3::hat(before), log_jacobian.transpose(), factor);
  add_end(b, 1, -so3::hat(after), -log_jacobian, factor);

  factor.inertial = true;
  auto& J = factor.by_inertial;
  J.setZero();
  const Eigen::Matrix3d swing = so3::hat(arm);
  J.block<3, 3>(0, Unknown::kGyroBias) =
      (R_b - R_a) * swing * R_lidar_imu - so3::hat(R_a * impulse) * R_mean * duration_s / 2;
  J.block<3, 3>(0, Unknown::kAccelBias) = R_mean * duration_s;
  J.block<3, 3>(0, Unknown::kGravity).diagonal().setConstant(-duration_s);
  J.block<3, 3>(0, Unknown::kExtrinsicRotation) =
      R_b * swing * so3::hat(last_rate) - R_a * (swing * so3::hat(first_rate) - so3::hat(impulse));
  J.block<3, 3>(3, Unknown::kGyroBias) = -log_jacobian.transpose() * R_mean * duration_s;
  J.block<3, 3>(3, Unknown::kExtrinsicRotation) = log_jacobian.transpose() * R_a - log_jacobian * R_b;

  // These two show only as the rate changes. They are held while the change may be noise, which would pass for
  // knowledge of them. Only the gyro speaks for the clock, and through the spline's rates, which are free of vibration.
  const Eigen::Vector3d rate_change = b.velocity.tail<3>() - a.velocity.tail<3>();
  const Eigen::Matrix3d by_arm = R_b * so3::hat(last_rate) - R_a * so3::hat(first_rate);
  if (rate_change.squaredNorm() > kChiSquareGate3 * rate_variance) J.block<3, 1>(3, Unknown::kTimeOffset) = rate_change;
  if (by_arm.squaredNorm() > 2 * kChiSquareGate3 * rate_variance * delta->readings)
    J.block<3, 3>(0, Unknown::kLeverArm) = by_arm;
  return factor;
}

void add_gravity_norm(const Inertial& inertial, NormalEquations& equations) {
  if (!inertial.knows_gravity()) return;
  const Eigen::Vector3d& gravity = inertial.gravity_m_s2;
  equations.add(Unknown::kGravity, gravity.normalized(), gravity.norm() - kGravityMS2, kGravityNormSigma);
}

}  // namespace tharsis
