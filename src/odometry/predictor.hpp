#pragma once

#include <optional>
#include <span>
#include <vector>

#include "estimator/aligner.hpp"
#include "estimator/uncertainty.hpp"
#include "odometry/imu_coupling.hpp"

namespace tharsis {

/// Carries the trajectory on to the next scan, on a running spline or on the published single segment.
class Predictor {
 public:
  Predictor(const Options::Spline& options, const ImuStream& imu, ImuCoupling& coupling);

  bool one_segment() const { return options_.knot_interval_s == 0; }

  /// Begins the trajectory over one sweep.
  void start(Trajectory& trajectory, WindowScan& scan, const std::function<Pose(double)>& guess, double pose_sigma);

  /// `window` ends with the new scan; the trajectory reaches to `reached_s`. Returns whether the IMU had a part.
  bool extend(Trajectory& trajectory, std::span<WindowScan* const> window, double reached_s);

  /// Takes the settled pose at the middle of each sweep.
  void learn_agility(const TimedPose& middle);

  /// A scan was not where the model expected it.
  void expect_jerks();

  /// Crosses a stretch without scans, in steps that keep the spline short.
  void coast(Trajectory& trajectory, double from_s, double to_s);

  /// How far off the prediction for the newest scan may be.
  Inflation inflation(const Trajectory& trajectory, double time_s);

 private:
  void find_rotation(WindowScan& scan) const;
  void refit(Trajectory& trajectory, std::span<WindowScan* const> window);

  Options::Spline options_;
  const ImuStream& imu_;
  ImuCoupling& coupling_;
  MotionModel model_;
  std::array<std::optional<TimedPose>, 2> middles_;
  /// On a single segment: the times of the window's scans and of the last one that left it.
  std::vector<TimedPose> poses_;
  Factorization factorization_;
};

}  // namespace tharsis
