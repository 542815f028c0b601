#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "estimator/keyframes.hpp"
#include "odometry/fit_judge.hpp"
#include "odometry/predictor.hpp"
#include "odometry/recovery.hpp"

namespace tharsis {

/// The per-scan pipeline: predict, register, judge, update the map. Times are on the engine's clock.
class Tracker {
 public:
  Tracker(const Options& options, int threads, ImuStream& imu, Warnings& warnings);

  /// Forgets all, and makes the first map from a sweep that moved as `guess` says.
  Estimate begin(const Sweep& sweep, const std::function<Pose(double)>& guess);
  /// The estimate's stamp is left to the caller.
  Estimate track(const Sweep& sweep);
  /// Makes a new map from the sweep that was tracked last, where that was found.
  void renew_map(const Sweep& sweep);

  std::optional<Pose> pose_at(double time_s) const;
  /// How the last sweep's points get into the map, relative to its origin.
  SweepMotion placing() const { return aligner_.motion_of(*newest_, map_, trajectory_.spline); }
  /// How the last sweep's points get into the sensor's frame at its end.
  SweepMotion deskewing() const;

  const LocalMap& map() const { return map_; }
  const Spline& spline() const { return trajectory_.spline; }
  const Uncertainty& uncertainty() const { return uncertainty_; }
  std::optional<Eigen::Vector3d> gravity() const { return coupling_.gravity(trajectory_); }
  RigidSearch& search() { return search_; }

 private:
  WindowScan& start_afresh(const Sweep& sweep, const std::function<Pose(double)>& guess);
  WindowScan& admit(const Sweep& sweep);
  void cross_gap(const Sweep& sweep, StageTimes& times);
  Fit register_newest(StageTimes& times);
  Fit align(std::span<WindowScan* const> window, const Inflation& inflation, StageTimes& times);
  Fit recover(const Inflation& inflation, const Fit& plain, StageTimes& times);
  bool is_lost(const Fit& fit) const { return judge_.verdict(fit) >= lost_from_; }
  Status judge(WindowScan& scan, const Fit& fit);
  bool retire(std::size_t keep, StageTimes& times);
  bool offer_keyframe(WindowScan& scan, StageTimes& times);
  Estimate estimate(Status status, const Fit& fit);

  bool searches_;
  std::size_t window_size_;
  Warnings& warnings_;
  Workers workers_;
  LocalMap map_;
  Trajectory trajectory_;
  /// The trajectory before the IMU carried it on, and before the scan corrected it.
  Trajectory unextended_;
  Trajectory predicted_;
  ImuCoupling coupling_;
  Predictor predictor_;
  Aligner aligner_;
  RigidSearch search_;
  Keyframes keyframes_;
  FitJudge judge_;
  Recovery recovery_;
  Uncertainty uncertainty_;

  std::vector<std::unique_ptr<WindowScan>> pool_;
  /// Oldest first.
  std::vector<WindowScan*> window_;
  /// The scan that left the window last. It enters the map once the next scan has settled the end of its sweep.
  WindowScan* retired_ = nullptr;
  WindowScan* newest_ = nullptr;

  double reached_s_ = 0;
  /// At the last scan that had points, lost or not.
  Eigen::Vector3d last_usable_position_ = Eigen::Vector3d::Zero();
  int lost_scans_ = 0;
  /// The best verdict that leaves the newest scan lost.
  Verdict lost_from_ = Verdict::kLost;
};

}  // namespace tharsis
