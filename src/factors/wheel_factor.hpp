#pragma once

#include "factors/normal_equations.hpp"

namespace tharsis {

/// Random walks, in m and rad per root of a second. Forward, a tyre creeps by a few centimetres. Sideways and upwards
/// the wheels only say that the base does not move, which is true but for its suspension. Turning makes them skid.
inline constexpr double kWheelForwardNoise = 0.02;
inline constexpr double kWheelAcrossNoise = 0.05;
inline constexpr double kWheelYawNoise = 0.02;

/// The base's motion along the spline between two times, about one knot interval apart at most, against the wheels'
/// `travel`: forward, lateral, and about z. `sigmas` are its own, beyond the noise.
Factor wheel_factor(const Spline& spline, const Pose& T_lidar_base, double from_s, double to_s,
                    const Eigen::Vector3d& travel, const Eigen::Vector3d& sigmas);

}  // namespace tharsis
