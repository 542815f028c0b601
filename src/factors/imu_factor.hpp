#pragma once

#include <optional>

#include "factors/normal_equations.hpp"
#include "sensors/imu_stream.hpp"

namespace tharsis {

/// All that links the IMU's readings to the LiDAR's motion.
struct Inertial : ImuCorrection {
  /// In `odom`. Zero until the accelerometer is first fused.
  Eigen::Vector3d gravity_m_s2 = Eigen::Vector3d::Zero();
  /// The IMU's stamp minus the LiDAR's, for the same instant.
  double time_offset_s = 0;
  Pose T_lidar_imu;

  bool knows_gravity() const { return !gravity_m_s2.isZero(0); }
  /// In the order of `Unknown`.
  void move(const InertialVector& step);
  /// Between two of the LiDAR's times.
  std::optional<Preintegration> preintegrate(const ImuStream& imu, double from_s, double to_s) const {
    return imu.preintegrate(from_s + time_offset_s, to_s + time_offset_s, *this);
  }
};

/// Densities are infinite for a half that is not to be used.
struct ImuNoise {
  double gyro_rad_s_sqrt_hz = 0;
  double accel_m_s2_sqrt_hz = 0;
  /// Multiplies these, and what the readings themselves show where that is more.
  double scale = 1;
};

/// The spline's change of velocity, then its rotation, between two times about one knot interval apart at most, against
/// the IMU's preintegration. Comparing integrals keeps vibration that the spline cannot follow out of the residual.
/// Nothing where the readings have a gap.
std::optional<Factor> imu_factor(const Spline& spline, const Inertial& inertial, const ImuStream& imu, double from_s,
                                 double to_s, const ImuNoise& noise);

/// The length of gravity is known far better than its direction. This is not linear, so no prior can hold it.
void add_gravity_norm(const Inertial& inertial, NormalEquations& equations);

}  // namespace tharsis
