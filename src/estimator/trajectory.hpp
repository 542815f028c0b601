#pragma once

#include <functional>
#include <span>

#include "factors/motion_prior.hpp"
#include "factors/normal_equations.hpp"
#include "geometry/spline.hpp"

namespace tharsis {

struct TimedPose {
  double time_s = 0;
  Pose pose;
};

/// The estimate, and what is known about it from everything but the scans in the window.
struct Trajectory {
  Spline spline;
  InertialVector inertial = InertialVector::Zero();
  NormalEquations prior;

  /// Begins anew from a guess of the motion between two times, with a knot at the last. Only the pose there, to
  /// `pose_sigma`, and roughly the velocity count as known.
  void start(int order, double interval_s, double first_s, double last_s, const std::function<Pose(double)>& guess,
             const MotionModel& model, double pose_sigma);
  /// Adds the control points that `time_s` needs, where the model expects them.
  void extend_to(double time_s, const MotionModel& model);
  /// Marginalises the control points that act only before `time_s`.
  void forget_before(double time_s);

  /// Replaces the spline by one segment between two times, fitted to the poses by least squares.
  void refit(int order, double first_s, double last_s, std::span<const TimedPose> poses);

  void move(const Eigen::Ref<const Eigen::VectorXd>& step);

 private:
  void reset_prior();
};

/// Solves normal equations and moves a trajectory by the result, in memory that it keeps.
class Stepper {
 public:
  /// False, with the trajectory untouched, if the equations have no solution.
  bool step(const NormalEquations& equations, Trajectory& trajectory, double damping = 0);
  /// Takes the last step back.
  void undo(Trajectory& trajectory);

 private:
  Factorization factorization_;
  Eigen::VectorXd step_;
};

}  // namespace tharsis
