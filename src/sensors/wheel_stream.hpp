#pragma once

#include <deque>
#include <optional>

#include "geometry/pose.hpp"
#include "sensors/sample_feed.hpp"
#include "sensors/scan_clock.hpp"

namespace tharsis {

/// The recent wheel odometry on the engine's clock, without the jumps of its odometer.
class WheelStream {
 public:
  /// Readings further apart than this have a gap between them: 4 Hz, with some jitter.
  static constexpr double kLongestStepS = 0.3;

  /// Unset on a rig without wheels.
  std::optional<Pose> T_lidar_base;

  void push(const WheelSample& sample) { feed_.push(sample); }
  /// Takes the samples up to a sweep's end and no later ones, so no scan ever waits for them.
  void admit(const ScanClock& clock, TimeNs scan_ns, TimeNs end_ns, Findings& findings);

  /// The integrals of the forward and the lateral speed and of the yaw rate. Nothing where the readings have a gap.
  std::optional<Eigen::Vector3d> travel(double from_s, double to_s) const;

 private:
  struct Reading {
    double time_s = 0;
    Eigen::Vector3d twist = Eigen::Vector3d::Zero();
  };

  /// False for a jump.
  bool add(const WheelSample& sample, double time_s);
  bool add(const Reading& reading);

  SampleFeed<WheelSample> feed_;
  std::vector<WheelSample> taken_;
  std::optional<WheelSample> last_sample_;
  std::deque<Reading> readings_;
  /// The last reading, if it was a jump.
  std::optional<Reading> jump_;
  std::optional<double> first_scan_s_;
};

}  // namespace tharsis
