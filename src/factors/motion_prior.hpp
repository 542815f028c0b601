#pragma once

#include "factors/normal_equations.hpp"
#include "geometry/spline.hpp"

namespace tharsis {

/// How the carrier moves when nothing else is known: its acceleration is coloured noise, and turning dies away.
struct MotionModel {
  /// Standard deviations of the linear (m/s^2) and the angular (rad/s^2) acceleration.
  Vector6d acceleration;
  /// For how long an acceleration or a turn keeps up.
  double persistence_s = 0;
};

/// Where the model expects the next control point. The spline needs three.
Pose expected_control(const Spline& spline, const MotionModel& model);

/// Control point `i` against what the three before it lead one to expect.
Factor motion_factor(const Spline& spline, int i, const MotionModel& model);

/// The step from control point `i - 1` to `i` stays what it is, within these speeds (m/s and rad/s).
Factor velocity_factor(const Spline& spline, int i, double linear_sigma, double angular_sigma);

/// The pose at a time against a known one.
PoseTerm pose_term(const Pose& pose, const Pose& known, const Matrix6d& information);

}  // namespace tharsis
