#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "run/report_map.hpp"
#include "run/result_folder.hpp"
#include "run/scan_figures.hpp"
#include "tharsis/mapping.hpp"
#include "tharsis/run.hpp"

namespace tharsis {

/// The text of report/dist/page.html, which the build embeds. The run's data follows it.
std::string_view report_page();

/// A finished run. The tracks are the LiDAR's, with a pose for each of `figures`.
struct ReportedRun {
  const RunSummary& summary;
  const PoseTrack& track;
  const std::vector<ScanFigures>& figures;
  const PoseTrack& truth;
  /// Without poses if there was no pose graph.
  const OptimizedTrack& optimized;
};

/// Gathers the map during a run, and writes `report.html`. report/src/data.ts reads what this writes.
class Report {
 public:
  /// Call it after each scan. It looks at the local map only once in many scans.
  void add(const Estimate& estimate, bool revokes_last, const Odometry& odometry);
  /// Call it for each of the summary's warnings, which then leads to the scan that was about to be processed.
  void note_warning() { warning_scans_.push_back(scans_); }
  /// The run must have a scan.
  void write(OutputFile& file, const ReportedRun& run, const Odometry& odometry);

 private:
  /// A look at the local map. What it added moves with this scan's pose, if loops or a saved map correct that.
  struct Visit {
    std::size_t scan = 0;
    Eigen::Isometry3d T_odom_lidar = Eigen::Isometry3d::Identity();
  };

  void visit(const Odometry& odometry);
  void write_map(OutputFile& file, const std::vector<Eigen::Isometry3d>& T_view_lidar) const;

  ReportMap map_;
  std::vector<Visit> visits_;
  std::size_t scans_ = 0;
  std::vector<std::size_t> warning_scans_;
  Visit latest_;
  /// The path since the last visit.
  double unvisited_m_ = 0;
  bool unplaced_ = true;
  /// When localisation first found the place; otherwise the identity.
  std::optional<Eigen::Isometry3d> T_map_odom_;
};

}  // namespace tharsis
