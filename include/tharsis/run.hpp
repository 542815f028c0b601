#pragma once

#include <array>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tharsis/config.hpp"
#include "tharsis/evaluation.hpp"
#include "tharsis/odometry.hpp"
#include "tharsis/recording.hpp"

namespace tharsis {

/// What an observer sees after each scan, before any levelling. The references hold during the call.
struct RunStep {
  const Scan& scan;
  const Estimate& estimate;
  const Odometry& odometry;
  /// Scans processed so far, with this one.
  std::size_t scans = 0;
  /// From 0 to 1, where it is known.
  std::optional<double> progress;
};

/// How to carry out a run. None of it changes the poses.
struct RunOptions {
  /// The result folder. Nothing is written if it is empty.
  std::filesystem::path out;
  /// Where to write the dense map (*.ply, *.pcd or *.las) and the saved map (*.tmap). Empty for none. They take their
  /// places once the result folder is whole. A cloud that Tharsis did not write is never replaced.
  std::filesystem::path cloud;
  std::filesystem::path map;
  /// What the results call the input.
  std::string name;
  /// Caps all threads; 0 takes up to five. With more than one, one of them reads ahead.
  int threads = 0;
  /// Returning false ends the run, which then writes what has been done. Both are called on the caller's thread.
  std::function<bool(const RunStep&)> on_scan;
  std::function<void(const std::string&)> on_warning;
  /// Where to write the occupancy grid (*.yaml), with its image beside it. Empty for none.
  std::filesystem::path grid{};
};

/// Whether a run can be trusted, and where not.
struct Verdict {
  enum class Grade {
    kGood,
    kDoubtful,  ///< Usable, but for the stretches of `doubts`.
    kBad,       ///< The track as a whole may be far off.
  };
  struct Stretch {
    TimeNs start_ns = 0;
    TimeNs end_ns = 0;
    /// The standard deviation that the position gained in it.
    double sigma_m = 0;
  };
  /// The poses that are not to be trusted for one cause.
  struct Doubt {
    /// A `Reason` as text, the kind of an event, or "outside_map".
    std::string cause;
    /// Follows "N scans".
    std::string why;
    std::string advice;
    std::size_t scans = 0;
    std::vector<Stretch> stretches;
  };

  Grade grade = Grade::kGood;
  std::string text;
  /// The worst comes first.
  std::vector<Doubt> doubts;
};

/// "good", "doubtful" or "bad".
std::string_view to_string(Verdict::Grade grade);

/// What `summary.json` holds.
struct RunSummary {
  std::string name;
  /// Those with a pose.
  std::size_t scans = 0;
  std::size_t skipped_scans = 0;
  std::map<Status, std::size_t> statuses;
  bool interrupted = false;
  bool imu = false;
  std::string point_times;
  /// Levels the trajectory's frame, if the IMU has shown gravity. Never set when localising.
  std::optional<Eigen::Quaterniond> R_level_odom;
  /// By the odometry.
  double length_m = 0;
  /// From a decoded scan to its pose and the map update, with mapping or localisation, which `stages` leaves out.
  double mean_ms = 0;
  double p99_ms = 0;
  double max_ms = 0;
  /// Means per scan.
  StageTimes stages;
  double wall_s = 0;
  int threads = 0;
  std::vector<std::string> warnings;
  /// If the recording has a ground truth.
  std::optional<TrajectoryErrors> errors;

  /// Each is set if its part of the run was asked for.
  struct Mapping {
    struct Gnss {
      std::size_t fixes_used = 0;
      std::size_t fixes_rejected = 0;
      /// Of east-north-up: latitude and longitude in degrees, and the height above the ellipsoid.
      std::optional<std::array<double, 3>> origin;
      /// From the frame that localising in this run's map gives poses in.
      std::optional<Eigen::Isometry3d> T_enu_map;
    };
    std::optional<std::size_t> loops;
    std::optional<Gnss> gnss;
    /// Of the optimised trajectory.
    std::optional<TrajectoryErrors> errors;
    std::optional<std::size_t> cloud_points;
    /// Scans whose pose the saved map held.
    std::optional<std::size_t> locked_scans;
    /// Of the surfaces, before and after refinement.
    std::optional<std::array<double, 2>> thickness_m{};
    /// The poses that tie the run to the map that it extends. With none, that map was left alone.
    std::optional<std::size_t> map_links{};
    /// To the occupancy grid's frame from that of `trajectory_optimized.tum`, or else of `trajectory.tum`.
    std::optional<Eigen::Isometry3d> T_grid_trajectory{};
  } mapping;

  /// The first pose's stamp.
  TimeNs start_ns = 0;
  /// The scans in whose estimate the IMU took part.
  std::size_t imu_fused_scans = 0;
  /// If there are any such.
  std::optional<ImuCalibration> calibration{};
  /// Its name in the result folder: `calibration.yaml`, unless that is the user's own or an input.
  std::string calibration_file{};
  /// `Config::Output::level` was asked for, and gravity was seen.
  bool level = false;
  /// In the order of their starts.
  std::vector<Event> events{};
  Verdict verdict{};

  /// With their estimated extrinsics.
  std::vector<OtherLidar> other_lidars{};
  /// As `Odometry::wheel_scale` at the end.
  std::optional<double> wheel_scale{};
  /// The scans in whose estimate each took part.
  std::size_t wheels_fused_scans = 0;
  std::size_t intensity_fused_scans = 0;
};

struct RunResult {
  /// As in `trajectory.tum`.
  PoseTrack trajectory;
  RunSummary summary;
  /// As in `trajectory_optimized.tum`, or empty.
  PoseTrack optimized;
  /// As in `states.csv`, or empty.
  std::vector<InertialState> states{};
};

/// Tracks a recording that was opened with `input_options(config)`, and writes the result folder whole or not at all.
/// Throws std::invalid_argument for bad options, InputError and OutputError.
RunResult run(Recording& recording, const Config& config = {}, const RunOptions& options = {});

/// The text of `summary.json`.
std::string to_json(const RunSummary& summary);

/// The estimate for a frame that is rigidly joined to the LiDAR. `odom` becomes that frame at the first estimate, and
/// the twist and both covariances move with it.
Estimate in_base_frame(const Estimate& estimate, const Eigen::Isometry3d& T_base_lidar);

/// A simulated drive round a town square, with an IMU and the ground truth.
std::unique_ptr<Recording> open_demo();

}  // namespace tharsis
