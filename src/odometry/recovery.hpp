#pragma once

#include "estimator/trajectory.hpp"
#include "supervisor/search.hpp"

namespace tharsis {

/// A longer time between sweeps is a gap: it is crossed in steps, and the sensor may be anywhere after it.
inline constexpr double kGapS = 0.45;

/// A pose, and its velocity in the parent frame.
struct MovingPose {
  Pose pose;
  Vector6d velocity = Vector6d::Zero();
};

/// Remembers how the sensor was last seen, and looks for it again from there.
class Recovery {
 public:
  void note_tracked(double time_s, const MovingPose& now);
  double last_tracked_s() const { return last_s_; }

  /// `search` must hold the scan. `registered` is where plain registration put it, and `inflation` the prediction's
  /// spread.
  MovingPose find(RigidSearch& search, const LocalMap& map, double time_s, const MovingPose& predicted,
                  const Pose& registered, const Inflation& inflation, bool predicted_by_imu) const;

 private:
  double last_s_ = 0;
  MovingPose last_;
  /// Where the sensor's z has pointed lately: a carrier that sways comes back to it.
  Eigen::Vector3d usual_up_ = Eigen::Vector3d::UnitZ();
};

}  // namespace tharsis
