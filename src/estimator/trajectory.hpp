#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "factors/imu_factor.hpp"
#include "factors/motion_prior.hpp"

namespace tharsis {

struct TimedPose {
  double time_s = 0;
  Pose pose;
};

/// The pose at any time, as far as it is known before a scan is registered.
using Guess = std::function<Pose(double)>;

/// The unknowns, and what is known about them from everything but the scans in the window.
struct Trajectory {
  Spline spline;
  Inertial inertial;
  NormalEquations prior;
  /// The IMU's factors up to this time are in the prior. One for the rest, which is still too short, may wait beside
  /// it.
  double fused_until_s = 0;
  std::optional<Factor> open_factor;

  /// With no spline yet. `sigmas` are those of `inertial`.
  static Trajectory before_start(const Inertial& inertial, const InertialVector& sigmas);

  /// Replaces the spline, and forgets all that was known of the old one. What is known of the IMU stays.
  void replace_spline(const Spline& fresh);
  /// Begins the spline anew from a guess of the motion between two times, with a knot at the last. Only the pose
  /// there, to `pose_sigma`, and roughly the velocity count as known.
  void start(int order, double interval_s, double first_s, double last_s, const Guess& guess, const MotionModel& model,
             double pose_sigma);
  /// Adds the control points that `time_s` needs, where the model expects them.
  void extend_to(double time_s, const MotionModel& model);
  /// Marginalises the control points that act only before `time_s`.
  void forget_before(double time_s);
  /// Takes other values for the IMU's unknowns. Those with a sigma above zero forget what was known of them; the rest
  /// must keep their values.
  void reopen(const Inertial& values, const InertialVector& sigmas);

  /// The prior, and the terms that cannot be part of it.
  NormalEquations equations() const;
  /// Solves equations that are linearised here, and moves by the result. Returns their factorisation, or null and
  /// does not move if they have no solution.
  std::shared_ptr<const Factorization> step(const NormalEquations& equations, double damping = 0);
  void move(const Eigen::Ref<const Eigen::VectorXd>& step);
};

}  // namespace tharsis
