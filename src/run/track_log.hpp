#pragma once

#include <optional>
#include <vector>

#include "run/report.hpp"
#include "run/result_folder.hpp"
#include "tharsis/run.hpp"

namespace tharsis {

/// Takes a run's estimates in order. It streams them into the per-scan files once start-up has settled them, and keeps
/// little more than the poses.
class TrackLog {
 public:
  /// `folder` may be null.
  TrackLog(ResultFolder* folder, std::optional<Eigen::Isometry3d> T_base_lidar);

  struct Entry {
    Estimate estimate;
    /// The odometry's own position, which does not jump when a place is found.
    Eigen::Vector3d p_odom_lidar;
    bool locked = false;
  };

  void add(const Entry& entry, double ms, const Odometry& odometry);
  /// Settles the estimates that are still provisional.
  void finish(const Odometry& odometry);

  const PoseTrack& lidar_track() const { return lidar_track_; }
  const std::vector<ScanFigures>& figures() const { return figures_; }
  /// Of the base frame, if there is one.
  PoseTrack trajectory() const;
  /// Fills in the counts, the length and the times.
  void summarize(RunSummary& summary) const;

 private:
  void settle(const Entry& entry);

  std::optional<Eigen::Isometry3d> T_base_lidar_;
  OutputFile* tum_file_ = nullptr;
  OutputFile* kitti_file_ = nullptr;
  OutputFile* csv_file_ = nullptr;

  std::vector<Estimate> provisional_;
  PoseTrack lidar_track_;
  std::vector<ScanFigures> figures_;
  /// One for each scan with a pose, settled or not.
  std::vector<double> ms_;
  StageTimes stage_sums_;
  std::map<Status, std::size_t> statuses_;
  std::size_t skipped_ = 0;
  std::optional<Eigen::Vector3d> p_odom_last_;
  double length_m_ = 0;
};

}  // namespace tharsis
