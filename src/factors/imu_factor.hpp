#pragma once

#include <optional>

#include "estimator/trajectory.hpp"
#include "sensors/imu_stream.hpp"

namespace tharsis {

struct ImuNoise {
  double gyro_rad_s_sqrt_hz = 0;
  double accel_m_s2_sqrt_hz = 0;
};

/// What the IMU measured between two of the spline's times, by the trajectory's biases and clock offset.
std::optional<ImuDelta> measured_delta(const ImuStream& imu, const InertialVector& inertial, double from_s, double to_s,
                                       double horizon_s);

/// The spline's change of velocity and its turn between two times, at most one knot interval apart, against the IMU's.
/// Comparing integrals rather than samples keeps vibration that the spline cannot follow out of the residual.
/// Nothing where the samples have a gap or are saturated.
std::optional<Factor> imu_factor(const Trajectory& trajectory, const ImuStream& imu, double from_s, double to_s,
                                 const ImuNoise& noise);

}  // namespace tharsis
