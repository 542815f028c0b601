#pragma once

#include <optional>
#include <vector>

#include "run/result_folder.hpp"
#include "run/scan_figures.hpp"
#include "tharsis/run.hpp"

namespace tharsis {

/// Takes a run's estimates in order. It streams them into the per-scan files once nothing can change them, and keeps
/// little more than the poses.
class TrackLog {
 public:
  /// `folder` may be null. With `awaits_frame`, all lines wait for `write_in`.
  TrackLog(ResultFolder* folder, std::optional<Eigen::Isometry3d> T_base_lidar, bool awaits_frame);

  struct Entry {
    Estimate estimate;
    /// The odometry's own position, which does not jump when a place is found.
    Eigen::Vector3d p_odom_lidar;
    bool locked = false;
    double ms = 0;
  };

  /// With `revokes_last`, the last estimate had a stray stamp, and counts as skipped.
  void add(const Entry& entry, bool revokes_last, const Odometry& odometry);
  /// Settles the estimates that could still have changed.
  void finish(const Odometry& odometry);
  /// Moves the files and `trajectory` into another fixed frame.
  void write_in(const Eigen::Isometry3d& T_fixed_odom);

  const PoseTrack& lidar_track() const { return lidar_track_; }
  const std::vector<ScanFigures>& figures() const { return figures_; }
  /// Of the base frame, if there is one.
  PoseTrack trajectory() const;
  /// Fills in the counts, the length and the times.
  void summarize(RunSummary& summary) const;

 private:
  void revise(const std::vector<Estimate>& revised);
  void settle(const Entry& entry);
  void write(const Entry& entry);

  std::optional<Eigen::Isometry3d> T_base_lidar_;
  std::optional<Eigen::Isometry3d> T_fixed_odom_;
  bool awaits_frame_;
  OutputFile* tum_file_ = nullptr;
  OutputFile* kitti_file_ = nullptr;
  OutputFile* csv_file_ = nullptr;

  /// The provisional estimates, and the last, which the next scan may revoke.
  std::vector<Entry> unsettled_;
  std::vector<Entry> unwritten_;
  PoseTrack lidar_track_;
  std::vector<ScanFigures> figures_;
  std::vector<double> ms_;
  StageTimes stage_sums_;
  std::map<Status, std::size_t> statuses_;
  std::size_t skipped_ = 0;
  std::size_t imu_fused_ = 0;
  std::size_t wheels_fused_ = 0;
  std::size_t intensity_fused_ = 0;
  std::optional<Eigen::Vector3d> p_odom_last_;
  double length_m_ = 0;
};

}  // namespace tharsis
