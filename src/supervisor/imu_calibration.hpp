#pragma once

#include <optional>
#include <span>

#include "estimator/imu_fusion.hpp"

// Holds the IMU against poses that the LiDAR found. The order is that of LI-Init (Zhu et al., IROS 2022): the time
// offset and the rotation from the angular velocities, then gravity. The smoother finds the lever arm.

namespace tharsis {

/// The IMU's clock may be this far from the LiDAR's.
inline constexpr double kWidestTimeOffsetS = 0.5;
/// A gyro that is further than this from the LiDAR's rate is not explained by any bias at switch-on.
inline constexpr double kGyroTolerance = 3 * kGyroBiasSigma;
inline constexpr double kAccelTolerance = 3 * kAccelBiasSigma;

/// The gyro's mean rate between two poses, less theirs, in the LiDAR's axes.
struct RateResidual {
  Eigen::Vector3d residual_rad_s;
  double lidar_rad_s = 0;
};
std::optional<RateResidual> rate_residual(const ImuStream& imu, const Inertial& inertial, const TimedPose& from,
                                          const TimedPose& to);
/// Whether it is so large that only a wrong unit, wrong axes or a broken gyro can be the cause.
inline bool is_far_off(const std::optional<RateResidual>& rate) {
  return rate && rate->residual_rad_s.norm() > 10 * kGyroTolerance + rate->lidar_rad_s / 2;
}

/// Another bias, if with that alone the gyro agrees with the poses.
std::optional<Eigen::Vector3d> fit_gyro_bias(const ImuStream& imu, const Inertial& inertial,
                                             std::span<const TimedPose> poses);

struct GyroCalibration {
  /// With another unit, time offset, rotation and bias, as far as the poses call for them.
  Inertial inertial;
  /// About the axis that the motion showed least.
  double rotation_sigma_rad = 0;
};
/// Nothing unless the poses turn enough to tell, and another calibration explains them far better than `current`.
std::optional<GyroCalibration> calibrate_gyro(const ImuStream& imu, const Inertial& current,
                                              std::span<const TimedPose> poses, const Options::Imu& options);

/// Means over the poses' time, in their frame.
struct ForceBalance {
  /// As the accelerometer gives it: not scaled, and with its bias.
  Eigen::Vector3d raw_force;
  Eigen::Vector3d acceleration_m_s2;
  Eigen::Matrix3d R_odom_imu;

  /// In the IMU's axes.
  Eigen::Vector3d implied_bias(const Inertial& inertial) const;
};
std::optional<ForceBalance> balance_forces(const ImuStream& imu, const Inertial& inertial,
                                           std::span<const TimedPose> poses);

enum class AccelerometerKind { kSi, kInG, kGravityRemoved };
/// The one that fits best, if any does.
std::optional<AccelerometerKind> kind_of(const ForceBalance& balance);

}  // namespace tharsis
