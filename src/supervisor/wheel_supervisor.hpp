#pragma once

#include <limits>

#include "estimator/state.hpp"
#include "sensors/synchronizer.hpp"

namespace tharsis {

/// Learns the wheels' scales where the LiDAR sees well, and calls on them where it does not. So they cannot harm a pose
/// that the geometry fixes.
class WheelSupervisor {
 public:
  WheelUse use(const Measured& measured) const;
  /// For a rig with wheels. `seen` says that the scan fixed all of the pose. Returns the covariance that the scale's
  /// error adds to the pose.
  Matrix6d observe(const Solution& solution, bool seen, const Measured& measured, Findings& findings);
  std::optional<double> scale() const;

 private:
  /// The wheels' readings over the LiDAR's, as the median of the last stretches. Slip is an outlier to it.
  struct Ratio {
    std::vector<float> stretches;
    double median = 1;
    /// Until it is known: a worn tyre, or a radius from the data sheet.
    double sigma = 0.05;

    void add(double wheels, double lidar);
    bool known() const;
    /// Otherwise the unit, the sign or the extrinsics are wrong.
    bool plausible() const { return median > 0.5 && median < 2; }
  };

  /// A wheel that was refused for turning too fast, with no scan to tell when it grips again.
  struct Spin {
    double since_s = 0;
    double peak_m_s = 0;
  };

  void watch_spin(const Solution& solution, const WheelStream& wheels);
  void compare(const TimedPose& base, const WheelStream& wheels);

  Ratio way_;
  Ratio turn_;
  /// Of the base, where the stretch began.
  std::optional<TimedPose> anchor_;
  std::optional<double> slip_m_s_;
  std::optional<Spin> spin_;
  double last_unseen_s_ = -std::numeric_limits<double>::infinity();
  double last_s_ = 0;
  /// The way that the wheels alone have measured since the scale was last checked.
  double carried_m_ = 0;
};

}  // namespace tharsis
