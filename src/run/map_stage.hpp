#pragma once

#include <optional>

#include "run/result_folder.hpp"
#include "scan/option_table.hpp"
#include "tharsis/mapping.hpp"
#include "tharsis/run.hpp"

namespace tharsis {

void add_mapping_options(OptionTable& table, Config& config);
/// Throws std::invalid_argument for mapping options that contradict each other.
void validate_mapping(const Config& config);
/// False for PCD. Throws std::invalid_argument for a name that is neither.
bool names_ply(const std::filesystem::path& cloud);

/// The part of a run that makes maps or localises in one. It does nothing unless that was asked for.
class MapStage {
 public:
  /// Fails at once if a map cannot be read, or a file could not be written. The arguments must outlive it.
  MapStage(const RecordingInfo& info, const Config& config, const RunOptions& options);

  /// Gives the estimate that the results show.
  Estimate add(const Measurements& measurements, const Estimate& estimate, const Odometry& odometry);

  /// Writes the files and fills in `run.mapping`. `folder` may be null. Returns warnings.
  std::vector<std::string> conclude(ResultFolder* folder, RunSummary& run, PoseTrack& optimized);
  /// What `conclude` optimised, for the LiDAR. Empty without loops or GNSS.
  const OptimizedTrack& track() const { return track_; }

 private:
  void write_track(const OptimizedTrack& track, ResultFolder* folder, PoseTrack& shown) const;
  /// From `map` to the frame that the results are in.
  Eigen::Isometry3d T_result_map(const OptimizedTrack& track) const;

  const RecordingInfo& info_;
  const Config& config_;
  const RunOptions& options_;
  Eigen::Isometry3d T_base_lidar_;
  std::optional<Mapper> mapper_;
  std::optional<Localizer> localizer_;
  OptimizedTrack track_;
  std::size_t locked_scans_ = 0;
};

}  // namespace tharsis
