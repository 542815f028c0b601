#pragma once

#include "estimator/trajectory.hpp"

namespace tharsis {

class WheelStream;

/// How the wheels are to take part in the next prediction, and what came of it.
struct WheelUse {
  bool wanted = false;
  /// Multiply the forward, lateral and turning readings. The sigmas are shares of them.
  Eigen::Vector3d scales = Eigen::Vector3d::Ones();
  Eigen::Vector3d scale_sigmas = Eigen::Vector3d::Zero();
  bool holds_heading = true;

  bool fused = false;
  /// By how much their speed missed the prediction, if they were refused for that.
  std::optional<double> slip_m_s{};
};

/// Moves the spline between two times by the wheels, and adds their factors to the prior. It refuses a motion that
/// the prediction rules out.
void fuse_wheels(Trajectory& trajectory, const WheelStream& wheels, double from_s, double to_s, WheelUse& use);

}  // namespace tharsis
