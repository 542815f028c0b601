#pragma once

#include "estimator/uncertainty.hpp"
#include "supervisor/supervisor.hpp"
#include "supervisor/wheel_supervisor.hpp"

namespace tharsis {

/// All that is known after a scan, but for the map. The pipeline makes the next one from a copy, and then commits it.
struct Belief {
  explicit Belief(Supervisor first) : supervisor(std::move(first)) {}

  /// A search has put the sensor at `found`. Until that is certain, it may be anywhere that the forecast allowed.
  void note_doubt(const Forecast& forecast, const Pose& found) {
    if (!doubt.isZero(0)) return;
    const Vector6d jump = found.minus(forecast.pose);
    const Matrix6d to_origin = lever(-forecast.pose.position);
    doubt = to_origin * (forecast.covariance + jump * jump.transpose()) * to_origin.transpose();
  }

  /// Returns the estimate's covariance relative to the first pose.
  Matrix6d add_estimate(const Solution& solution, Doubt fate) {
    if (fate == Doubt::kPermanent) uncertainty.note_jump(doubt, Eigen::Vector3d::Zero());
    if (fate != Doubt::kHeld) doubt.setZero();
    posterior = solution.posterior;
    const Matrix6d from_origin = lever(solution.end.pose.position);
    return uncertainty.add(solution) + from_origin * doubt * from_origin.transpose();
  }

  State state;
  Supervisor supervisor;
  WheelSupervisor wheels;
  /// Other states that fit as well, while relocalising.
  std::vector<State> rivals;
  Uncertainty uncertainty;
  /// A covariance at the origin of `odom`.
  Matrix6d doubt = Matrix6d::Zero();
  std::shared_ptr<const Factorization> posterior;
  /// The newest scan begins a new map.
  bool renews_map = false;
};

}  // namespace tharsis
