#pragma once

#include <optional>

#include "run/grid_file.hpp"
#include "run/result_folder.hpp"
#include "tharsis/mapping.hpp"
#include "tharsis/run.hpp"

namespace tharsis {

/// The part of a run that makes maps or localises in one. It does nothing unless that was asked for.
class MapStage {
 public:
  /// Fails at once if a map cannot be read, or a file could not be written. The arguments must outlive it.
  MapStage(const RecordingInfo& info, const Config& config, const RunOptions& options);

  /// Otherwise no frame need be made for it.
  bool wants_frames() const { return mapper_ || localizer_; }
  /// Gives the estimate that the results show.
  Estimate add(const Measurements& measurements, const Frame& frame);
  /// Whether a saved map held that pose.
  bool locked() const { return localizer() != nullptr && localizer()->locked(); }

  /// Writes the files and fills in `run.mapping`. `folder` may be null. `T_fixed_odom` levels the base frame at the
  /// first pose, or is the identity. Returns warnings.
  std::vector<std::string> conclude(ResultFolder* folder, const Eigen::Isometry3d& T_fixed_odom, RunSummary& run,
                                    PoseTrack& optimized);
  /// Puts the map, the grid and the cloud in their places. Until then, earlier ones stay as they are.
  void commit();
  /// What `conclude` optimised, for the LiDAR. Empty if the odometry's track stands.
  const OptimizedTrack& track() const { return track_; }

 private:
  void check_outputs() const;
  /// Loads the map, and returns the initial pose in it.
  std::optional<Eigen::Isometry3d> open_saved(const std::string& path);
  const Localizer* localizer() const { return mapper_ ? mapper_->localizer() : localizer_ ? &*localizer_ : nullptr; }
  bool closes_loops() const { return config_.mapping.loops || !config_.mapping.extend.empty(); }
  void write_maps(Mapper& mapper, const OptimizedTrack& track, RunSummary::Mapping& summary);
  void write_track(const OptimizedTrack& track, ResultFolder* folder, PoseTrack& shown) const;
  /// From `map` to the frame that the results are in.
  Eigen::Isometry3d T_result_map(const OptimizedTrack& track) const;

  const RecordingInfo& info_;
  const Config& config_;
  const RunOptions& options_;
  Eigen::Isometry3d T_base_lidar_;
  /// From `map` to the frame of `trajectory.tum`.
  Eigen::Isometry3d T_fixed_map_ = T_base_lidar_;
  /// To localise in, or to extend.
  std::optional<Map> saved_;
  std::optional<Mapper> mapper_;
  std::optional<Localizer> localizer_;
  OptimizedTrack track_;
  std::optional<AtomicFile> map_file_;
  std::optional<AtomicFile> cloud_file_;
  std::optional<GridFiles> grid_files_;
  /// The results apply this run's extrinsics to `odom`; this trades them for the mapping run's.
  Eigen::Isometry3d T_odom_map_ = Eigen::Isometry3d::Identity();
  std::size_t locked_scans_ = 0;
  bool has_altitude_ = false;
  /// When the search first had to start again.
  std::optional<TimeNs> adrift_ns_;
};

}  // namespace tharsis
