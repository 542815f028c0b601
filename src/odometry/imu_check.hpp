#pragma once

#include <optional>
#include <span>

#include "estimator/trajectory.hpp"
#include "sensors/imu_stream.hpp"

namespace tharsis {

enum class GyroVerdict {
  kUndecided,
  kAgrees,
  kAgreesSoFar,  ///< But the turning was about one axis, and the mounting could be turned about that.
  kDegrees,
  kWrongScale,
  kWrongMounting,
  kWrongClock,
};

struct GyroCheck {
  GyroVerdict verdict = GyroVerdict::kUndecided;
  /// The IMU's stamp minus the LiDAR's, for the same instant.
  double clock_offset_s = 0;
  Eigen::Vector3d bias = Eigen::Vector3d::Zero();
  /// With a wrong mounting: by how much the axes are turned.
  double mounting_error_rad = 0;
};

/// Holds the gyro against poses that the LiDAR found alone. Undecided while there is too little turning to tell.
GyroCheck check_gyro(const ImuStream& imu, std::span<const TimedPose> poses);

/// The mean specific force over the poses' time and the mean acceleration, both in the poses' frame.
struct ForceBalance {
  Eigen::Vector3d force;
  Eigen::Vector3d acceleration;
};
std::optional<ForceBalance> balance_forces(const ImuStream& imu, std::span<const TimedPose> poses, double offset_s);

}  // namespace tharsis
