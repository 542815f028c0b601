#include "factors/imu_factor.hpp"

namespace tharsis {
namespace {

/// A smaller change of the turn rate may be noise, which would pass for knowledge of the clock offset.
constexpr double kLeastRateChange = 0.02;
/// The gyro's bandwidth, for the noise of one reading.
constexpr double kGyroBandwidthHz = 50.0;

/// Adds the derivatives through one end of the interval.
void add_end(const SplineSample& at, double sign, const Eigen::Matrix3d& velocity_by_turn,
             const Eigen::Matrix3d& turn_by_turn, Factor& factor) {
  for (int i = 0; i < at.order; ++i) {
    Matrix6d& J = factor.by_control[at.first + i - factor.first];
    J.diagonal().head<3>().array() += sign * at.velocity_weights[i];
    J.topRightCorner<3, 3>() += velocity_by_turn * at.rotation_jacobians[i];
    J.bottomRightCorner<3, 3>() += turn_by_turn * at.rotation_jacobians[i];
  }
}

}  // namespace

std::optional<ImuDelta> measured_delta(const ImuStream& imu, const InertialVector& inertial, double from_s, double to_s,
                                       double horizon_s) {
  const double offset_s = inertial[Unknown::kClockOffset];
  return imu.integrate(from_s + offset_s, to_s + offset_s, inertial.segment<3>(Unknown::kGyroBias),
                       inertial.segment<3>(Unknown::kAccelBias), horizon_s);
}

std::optional<Factor> imu_factor(const Trajectory& trajectory, const ImuStream& imu, double from_s, double to_s,
                                 const ImuNoise& noise) {
  const std::optional<ImuDelta> delta = measured_delta(imu, trajectory.inertial, from_s, to_s, imu.horizon_s());
  if (!delta || delta->saturated) return std::nullopt;
  const SplineSample a = trajectory.spline.sample(from_s);
  const SplineSample b = trajectory.spline.sample(to_s);
  const Eigen::Matrix3d R_a = a.pose.rotation.toRotationMatrix();
  const Eigen::Matrix3d R_b = b.pose.rotation.toRotationMatrix();
  const Eigen::Vector3d& arm = imu.position_in_lidar();
  const double duration_s = to_s - from_s;

  // The IMU's velocity is the LiDAR's, plus its swing around it.
  const Eigen::Vector3d before = R_a * (delta->first_rate.cross(arm) + delta->velocity);
  const Eigen::Vector3d after = R_b * delta->last_rate.cross(arm);
  const Eigen::Vector3d turn = so3::log(a.pose.rotation * delta->rotation * b.pose.rotation.conjugate());
  Factor factor;
  factor.residual << b.velocity.head<3>() + after - a.velocity.head<3>() - before -
                         trajectory.inertial.segment<3>(Unknown::kGravity) * duration_s,
      turn;
  const double gyro_variance = noise.gyro_rad_s_sqrt_hz * noise.gyro_rad_s_sqrt_hz;
  factor.weights.head<3>().setConstant(1 / (noise.accel_m_s2_sqrt_hz * noise.accel_m_s2_sqrt_hz * duration_s +
                                            gyro_variance * kGyroBandwidthHz * arm.squaredNorm()));
  factor.weights.tail<3>().setConstant(1 / (gyro_variance * duration_s));

  factor.first = a.first;
  factor.controls = b.first + b.order - a.first;
  factor.by_control.fill(Matrix6d::Zero());
  const Eigen::Matrix3d log_jacobian = so3::right_jacobian_inverse(turn);
  add_end(a, -1, so3::hat(before), log_jacobian.transpose(), factor);
  add_end(b, 1, -so3::hat(after), -log_jacobian, factor);

  // Over so short a time, the mean of the turn so far is half the whole turn.
  const Eigen::Matrix3d R_mean = R_a * so3::right_jacobian(-so3::log(delta->rotation));
  factor.inertial = true;
  factor.by_inertial.setZero();
  factor.by_inertial.block<3, 3>(0, Unknown::kGyroBias) =
      (R_b - R_a) * so3::hat(arm) - so3::hat(R_a * delta->velocity) * R_mean * duration_s / 2;
  factor.by_inertial.block<3, 3>(0, Unknown::kAccelBias) = R_mean * duration_s;
  factor.by_inertial.block<3, 3>(0, Unknown::kGravity).diagonal().setConstant(-duration_s);
  factor.by_inertial.block<3, 3>(3, Unknown::kGyroBias) = -log_jacobian.transpose() * R_mean * duration_s;
  // Only the gyro speaks for the clock, and through the spline's rates, which are free of vibration.
  const Eigen::Vector3d rate_change = b.velocity.tail<3>() - a.velocity.tail<3>();
  if (rate_change.norm() > kLeastRateChange) factor.by_inertial.block<3, 1>(3, Unknown::kClockOffset) = rate_change;
  return factor;
}

}  // namespace tharsis
