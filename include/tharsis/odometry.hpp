#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tharsis/options.hpp"
#include "tharsis/scan.hpp"

namespace tharsis {

using Vector6d = Eigen::Matrix<double, 6, 1>;
using Matrix6d = Eigen::Matrix<double, 6, 6>;

enum class Status {
  kOk,
  kDegenerate,  ///< The geometry leaves a direction open; the IMU or the motion prior carries it.
  kPredicted,   ///< The scan had too few usable points.
  kLost,        ///< The scan does not fit the map; the pose is a prediction.
  kSearching,   ///< Localisation has not found the place yet, or seeks it again while it guesses the pose in `map`.
};

/// "ok", "degenerate", "predicted", "lost" or "searching".
std::string_view to_string(Status status);

/// Where the time of one `add_scan` went.
struct StageTimes {
  double thin_ms = 0;
  double bin_ms = 0;
  double associate_ms = 0;
  double solve_ms = 0;
  double map_ms = 0;
};

/// What is known once a scan has been processed. The frame `odom` is the LiDAR's at the first estimate.
struct Estimate {
  /// When the pose holds: the sweep's end, or the stamp of a scan with no point times.
  TimeNs stamp_ns = 0;
  Eigen::Isometry3d T_odom_lidar = Eigen::Isometry3d::Identity();
  Status status = Status::kOk;
  /// Linear (m/s), then angular (rad/s) velocity, in the LiDAR's frame.
  Vector6d twist = Vector6d::Zero();
  Matrix6d twist_covariance = Matrix6d::Zero();
  /// Of the pose relative to the first, in ROS's order: x, y, z, then rotation about the fixed axes of `odom`.
  Matrix6d covariance = Matrix6d::Zero();
  /// Start-up may still revise this estimate: see `Odometry::revised_start`.
  bool provisional = false;
  /// The stamp repeated or went back, so the scan was ignored. The other fields are the last estimate's.
  bool skipped = false;
  bool keyframe = false;
  int points = 0;   ///< Left after cleaning and thinning.
  int surfels = 0;  ///< Made of them.
  int matches = 0;  ///< Surfels that fit the map.
  /// Condition number of the matched normals' covariance.
  double kappa = 0;
  StageTimes times;
};

/// A surfel of the local map, in `odom`.
struct MapSurfel {
  Eigen::Vector3f position;
  Eigen::Vector3f normal;
  float cell_size_m = 0;
  /// 0 is the finest.
  int level = 0;
};

/// LiDAR odometry, with or without an IMU. Use one object from one thread at a time.
class Odometry {
 public:
  /// A scan uses no IMU sample stamped later than this past its end. Add all samples up to there before the scan.
  static constexpr TimeNs kImuLookaheadNs = 60'000'000;

  /// `threads` caps the threads; 0 takes up to four. Throws std::invalid_argument for bad options.
  explicit Odometry(const Options& options = {}, int threads = 0);
  ~Odometry();
  Odometry(Odometry&& other) noexcept;
  Odometry& operator=(Odometry&& other) noexcept;

  /// The identity unless set. Call it before the first IMU sample.
  void set_imu_mounting(const Eigen::Isometry3d& T_lidar_imu);
  void add_imu(const ImuSample& sample);

  /// Throws std::invalid_argument if the scan has point times, but not one per point.
  Estimate add_scan(const ScanView& scan);

  /// The best estimates so far for the scans that were returned as provisional, in order.
  std::vector<Estimate> revised_start() const;

  /// The pose at any time in the window, or ahead of it: by the IMU samples added so far, then by the last velocity.
  /// Nothing before the first scan or for a time that has left the window.
  std::optional<Eigen::Isometry3d> pose_at(TimeNs stamp_ns) const;

  /// Covariance of the motion T_from_to between the estimates nearest to two stamps of the last 3 s, in ROS's order,
  /// with translation and rotation about the axes of the LiDAR at `from_ns`.
  std::optional<Matrix6d> motion_covariance(TimeNs from_ns, TimeNs to_ns) const;

  /// Turns `odom` into a frame whose z points up, once the IMU has shown gravity.
  std::optional<Eigen::Quaterniond> R_level_odom() const;

  /// The points of the scan that was added last, in the LiDAR's frame at its estimate's stamp, one for each.
  std::vector<Eigen::Vector3f> deskew(const ScanView& scan) const;

  std::vector<MapSurfel> local_map() const;

  /// Warnings since the last call, one line each. Each kind is given once.
  std::vector<std::string> take_warnings();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

/// When the scan's estimate will hold: its latest finite point time, or its stamp.
TimeNs end_time_ns(const ScanView& scan);

/// The vector instructions that were chosen for this processor, such as "AVX2".
std::string_view simd_target();

}  // namespace tharsis
