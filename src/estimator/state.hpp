#pragma once

#include <array>
#include <memory>
#include <optional>
#include <vector>

#include "estimator/degeneracy.hpp"
#include "estimator/trajectory.hpp"
#include "estimator/wheel_fusion.hpp"
#include "sensors/sweep.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis {

/// A sweep is cut into this many slices, each with one pose of the spline.
inline constexpr std::size_t kSlices = 12;
using Slices = std::array<Slice, kSlices>;
/// A step of the pose for each slice.
using Sectors = Eigen::Matrix<double, 6, kSlices>;

/// What one slice of a scan says, linearised at a pose in `odom`.
struct SliceTerm {
  double time_s = 0;
  Pose pose;
  PoseTerm term;
};

/// A scan in the registration window.
struct WindowScan {
  std::shared_ptr<const Sweep> sweep;
  /// Empty until it has been registered, and for a scan that is empty or fits nowhere.
  std::vector<SliceTerm> terms;
  Degeneracy degeneracy;
  /// The terms hold its intensity too.
  bool by_intensity = false;
  /// Whether it may enter the map.
  bool mappable = false;
  /// The published method takes the scan as one body: its surfels, and how its points get to the sweep's middle.
  std::shared_ptr<const Slices> body;
  SweepMotion to_middle;

  /// Adds the terms, carried from where they were linearised to where the spline is now.
  void add_terms(const Spline& spline, NormalEquations& equations) const;
};

/// A scan whose motion is final, on its way to the map.
struct SettledScan {
  std::shared_ptr<const Sweep> sweep;
  /// At the middle of the sweep. `motion` is relative to that position.
  Pose pose;
  SweepMotion motion;
  bool degenerate = false;
};

/// Where the newest sweep was expected to end, before it was registered.
struct Forecast {
  Pose pose;
  Vector6d velocity = Vector6d::Zero();
  Matrix6d covariance = Matrix6d::Zero();
  /// Of the prior.
  double cost = 0;
};

/// All that an estimator knows. It is a value: a second hypothesis is a second one of these.
struct State {
  Trajectory trajectory;
  /// The end of the newest sweep.
  double reached_s = 0;
  /// Oldest first.
  std::vector<WindowScan> window;
  /// The scan that left the window last. It settles once the next scan has fixed the end of its sweep.
  std::optional<WindowScan> retired;
  std::vector<SettledScan> settled;
  /// The poses at the middles of the last few sweeps, oldest first.
  std::vector<TimedPose> middles;

  MotionModel motion;
  /// Multiplies the IMU's noise, by what the innovations have shown.
  double imu_noise_scale = 1;

  // Of the newest scan.
  WindowScan newest;
  Forecast forecast;
  ImuUse imu_use = ImuUse::kNone;
  WheelUse wheels;
  /// The prior that it inherited. Null if it does not follow linearly from the last estimate.
  std::shared_ptr<const NormalEquations> inherited;

  SplineSample now() const { return trajectory.spline.sample(newest.sweep->end_s()); }
};

/// A state once its newest scan has been registered, and the statistics of that.
struct Solution {
  State state;
  Fit fit;
  std::shared_ptr<const Factorization> posterior;
  /// At the sweep's end. The covariance is the solver's own, relative to the local map.
  SplineSample end;
  Matrix6d covariance = Matrix6d::Zero();
  /// By how much the scan raised the prior's cost: chi-square, with about six degrees of freedom.
  double innovation = 0;
  /// How much more the scan's sectors disagree with each other than the solver's noise model expects.
  double variance_factor = 1;
  /// By how much each sector would move the pose. They add up to about nothing.
  Sectors sector_errors = Sectors::Zero();

  Vector6d correction() const { return end.pose.minus(state.forecast.pose); }
  bool degenerate() const { return state.newest.degeneracy.directions() > 0; }
};

}  // namespace tharsis
