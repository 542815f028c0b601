#pragma once

#include <vector>

#include "odometry/tracker.hpp"

namespace tharsis {

/// The first map is made before the motion is known. This finds the motion from the next scans, and tracks the first
/// ones again with it.
class StartUp {
 public:
  /// With `revise` off, the sensor is taken to start at rest.
  explicit StartUp(bool revise) : revise_(revise) {}

  /// Whether a sweep still belongs to the start.
  bool takes(const Sweep& sweep) const;
  Estimate track(Tracker& tracker, const Sweep& sweep, TimeNs end_ns);
  bool went_badly() const;
  /// Tracks all again with each sweep rigid at its end, and keeps that if it gives this multiple of the matches.
  bool try_rigid(Tracker& tracker, double least_gain);
  Estimate latest() const;
  /// Gives the sweeps' memory back.
  void finish();

  /// Whether the next sweep, coming like the last, will be past the start.
  bool complete() const;
  std::span<const Sweep> sweeps() const { return sweeps_; }
  std::span<const TimedPose> middles() const { return middles_; }
  const std::vector<Estimate>& estimates() const { return estimates_; }

 private:
  void find_speed(Tracker& tracker);
  void fit_motion();
  void replay(Tracker& tracker);

  bool revise_;
  bool finished_ = false;
  std::vector<Sweep> sweeps_;
  std::vector<Estimate> estimates_;
  /// Per sweep, the pose at its middle, which a wrong speed in the first map does not disturb.
  std::vector<TimedPose> middles_;
  /// The first sweep's motion around its middle, in the sensor's axes there.
  Vector6d velocity_ = Vector6d::Zero();
  Vector6d acceleration_ = Vector6d::Zero();
  bool speed_found_ = false;
  bool motion_fitted_ = false;
};

}  // namespace tharsis
