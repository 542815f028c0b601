#pragma once

#include <span>

#include "estimator/trajectory.hpp"
#include "supervisor/search.hpp"

namespace tharsis {

/// A car on a motorway, in m/s.
inline constexpr double kTopSpeed = 42.0;

/// How the sensor moved around the middle of the first sweep, in its axes there.
struct StartMotion {
  Vector6d velocity = Vector6d::Zero();
  Vector6d acceleration = Vector6d::Zero();

  /// In the sensor's frame at the end of that sweep.
  Guess guess(const Sweep& first) const;
};

/// `map` holds the first sweep as it was measured, and `later` came this long after it. At a steady speed two sweeps
/// are skewed alike, so they can be registered as they are.
StartMotion search_start_motion(RigidSearch& search, const LocalMap& map, const Sweep& later, double elapsed_s);

/// In the first one's axes.
Vector6d mean_velocity(const TimedPose& first, const TimedPose& later);

/// From the poses at the middles of three sweeps, which a wrong speed in the first map does not disturb.
StartMotion fit_start_motion(const TimedPose& first, const TimedPose& second, const TimedPose& third);

}  // namespace tharsis
