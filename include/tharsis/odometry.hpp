#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tharsis/events.hpp"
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
  kSearching,   ///< The place is not certain, after a gap or a loss of track or in a saved map. The pose is a guess.
};

/// "ok", "degenerate", "predicted", "lost" or "searching".
std::string_view to_string(Status status);

/// Why a status is not `kOk`. Later releases may add more.
enum class Reason {
  kNone,
  kOpenDirection,    ///< Degenerate: nothing in view fixes some direction.
  kSensorsDisagree,  ///< Degenerate: the scan fits, but a validated IMU felt another motion, as in a lift.
  kFewPoints,        ///< Predicted.
  kPoorFit,          ///< Lost: the scan has surfaces, but not the map's.
  kNoStructure,      ///< Lost: the scan fits as well anywhere, as noise does.
  kRelocalizing,     ///< Searching: after a gap or a loss of track, no pose has won yet.
  kNotLocalized,     ///< Searching: the place in a saved map is not known.
};

/// Empty for `kNone`, and else such as "open_direction".
std::string_view to_string(Reason reason);

/// The IMU's part in an estimate.
enum class ImuUse {
  kNone,               ///< It is off, or no sample has come.
  kFused,              ///< Gyro and accelerometer.
  kGyroOnly,           ///< The accelerometer is of no use.
  kAccelerometerOnly,  ///< The gyro is of no use.
  kMissing,            ///< No usable samples cover the sweep.
  kValidating,         ///< It disagreed with the LiDAR, and is left out until it is calibrated or agrees again.
};

/// "none", "fused", "gyro_only", "accelerometer_only", "missing" or "validating".
std::string_view to_string(ImuUse use);
inline bool is_fused(ImuUse use) {
  return use == ImuUse::kFused || use == ImuUse::kGyroOnly || use == ImuUse::kAccelerometerOnly;
}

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
  /// When the pose holds: the sweep's end, or the stamp of a scan that has no point times or is already deskewed.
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
  /// The stamp repeated or went back, or `parts` is 0, so there is no new pose. The other fields are the last one's.
  bool skipped = false;
  bool keyframe = false;
  int points = 0;   ///< Left after cleaning and downsampling.
  int surfels = 0;  ///< Made of them.
  int matches = 0;  ///< Surfels that fit the map. In a routine scan this is estimated from a sample.
  /// Condition number of the matched normals' covariance.
  double kappa = 0;
  StageTimes times;
  Reason reason = Reason::kNone;
  ImuUse imu = ImuUse::kNone;
  /// How many clouds were joined into this sweep, where a turn comes in parts or several LiDARs share a topic. It is 0
  /// for a cloud that is kept until the rest has come.
  int parts = 1;
  /// The first cloud has proved to be a part of this sweep, so its estimate is void and `odom` starts here.
  bool replaces_first = false;
  /// These two take part only where the geometry leaves a direction open.
  bool wheels_fused = false;
  bool intensity_fused = false;
  /// Of the scan that this is about. Unlike `stamp_ns`, it stays the same when start-up revises the estimate.
  TimeNs scan_stamp_ns = 0;
};

/// The IMU's extrinsics and time offset, as estimated so far.
struct ImuCalibration {
  Eigen::Isometry3d T_lidar_imu = Eigen::Isometry3d::Identity();
  /// The IMU's stamp minus the LiDAR's, for the same instant.
  double time_offset_s = 0;
  /// Whether the motion has shown each part, about every axis. What it has not shown is held at what was given.
  bool rotation_observed = false;
  bool lever_arm_observed = false;
  bool time_offset_observed = false;
};

/// A LiDAR beside the first, whose frame and scans the poses belong to.
struct OtherLidar {
  /// For events and files, such as its topic.
  std::string name;
  Eigen::Isometry3d T_lidar_other = Eigen::Isometry3d::Identity();
  /// In an estimate: whether the scans have shown all of the extrinsics. What they have not stays near what was given.
  bool observed = false;
};

/// The LiDAR's motion at the instant of an IMU sample, and the IMU's biases.
struct InertialState {
  /// That instant, on the LiDAR's clock.
  TimeNs stamp_ns = 0;
  Eigen::Isometry3d T_odom_lidar = Eigen::Isometry3d::Identity();
  /// Linear (m/s), then angular (rad/s) velocity, in the LiDAR's frame.
  Vector6d twist = Vector6d::Zero();
  /// In the IMU's frame.
  Eigen::Vector3d gyro_bias_rad_s = Eigen::Vector3d::Zero();
  Eigen::Vector3d accel_bias_m_s2 = Eigen::Vector3d::Zero();
};

/// A surfel of the local map, in `odom`.
struct MapSurfel {
  Eigen::Vector3f position;
  Eigen::Vector3f normal;
  float cell_size_m = 0;
  /// 0 is the finest.
  int level = 0;
};

/// A scan with its estimate and its motion, as mapping takes it. It never changes, so copies share it, also between
/// threads.
class Frame {
 public:
  const Estimate& estimate() const;
  /// The downsampled points, in the LiDAR's frame at the estimate's stamp.
  std::vector<Eigen::Vector3f> points() const;
  /// The same for every point of the scan that the frame was made from, one for each.
  std::vector<Eigen::Vector3f> deskew(const ScanView& scan) const;
  /// The whole sweep, if it was joined from several clouds; else null. It lives as long as the frame.
  const Scan* joined_scan() const;
  /// These three are as `Odometry`'s were when it made the frame.
  std::vector<Estimate> revised_start() const;
  std::optional<Matrix6d> motion_covariance(TimeNs from_ns, TimeNs to_ns) const;
  std::optional<Eigen::Quaterniond> R_level_odom() const;
  /// When each of `points` was measured, in seconds after the estimate's stamp: negative, or zero in a rigid scan.
  std::vector<float> point_times_s() const;
  /// The LiDAR's pose at such a time, in its frame at the estimate's stamp.
  Eigen::Isometry3d pose_in_sweep(double time_s) const;
  /// The last frame that was not skipped had a stray stamp. The odometry has forgotten it, and so should its users.
  bool revokes_last() const;

 private:
  friend class Odometry;
  struct Data;
  explicit Frame(std::shared_ptr<const Data> data) : data_(std::move(data)) {}
  std::shared_ptr<const Data> data_;
};

/// LiDAR odometry, with or without an IMU. Use one object from one thread at a time.
class Odometry {
 public:
  /// Samples up to this far past a scan's end cover it, unless the IMU's stamps are later still: see `awaits_imu`.
  static constexpr TimeNs kImuLookaheadNs = 60'000'000;

  /// `threads` caps the threads; 0 takes up to four. Throws std::invalid_argument for bad options.
  explicit Odometry(const Options& options = {}, int threads = 0);
  ~Odometry();
  Odometry(Odometry&& other) noexcept;
  Odometry& operator=(Odometry&& other) noexcept;

  /// The IMU's extrinsics and time offset, as priors: the identity and zero unless set. Call them before its first
  /// sample.
  void set_imu_mounting(const Eigen::Isometry3d& T_lidar_imu);
  void set_imu_time_offset(double offset_s);
  /// In the order of arrival, however early. Stray stamps and clocks that jump are dealt with here.
  void add_imu(const ImuSample& sample);
  /// Whether samples that would cover a scan with this `end_time_ns` are still to come. False before the first sample.
  bool awaits_imu(TimeNs end_ns) const;

  /// Where the LiDAR sits on the base that the wheels measure. Call it before their first sample.
  void set_wheel_mounting(const Eigen::Isometry3d& T_base_lidar);
  /// In the order of arrival, however early. Throws std::invalid_argument without extrinsics.
  void add_wheels(const WheelSample& sample);
  /// The true way over the wheels' own, once the LiDAR has shown it.
  std::optional<double> wheel_scale() const;

  /// Returns its number, which counts from 0. Throws std::invalid_argument for extrinsics that are no pose.
  int add_lidar(const OtherLidar& lidar);
  /// Its points join the scans of the first LiDAR that are added later, each at its own time. Those that are more than
  /// one such scan late are left out. Throws std::invalid_argument for an unknown number, and as `add_scan` does.
  void add_other_scan(int lidar, const ScanView& scan);
  /// The stamp of a scan of the first LiDAR that has not come, though another LiDAR has run on well past it. Add an
  /// empty scan with this stamp to get a pose from the others.
  std::optional<TimeNs> missing_scan_ns() const;
  /// With their extrinsics as estimated so far.
  std::vector<OtherLidar> other_lidars() const;

  /// Throws std::invalid_argument if the scan has point times, but not one per point.
  Estimate add_scan(const ScanView& scan);

  /// Of the scan that was added last.
  Frame frame() const;

  /// The best estimates so far for the scans that were returned as provisional, in order. If the clouds have proved to
  /// be deskewed already, their `stamp_ns` has moved too.
  std::vector<Estimate> revised_start() const;

  /// The pose at any time in the window, or ahead of it: by the IMU samples added so far, then by the last velocity.
  /// Nothing before the first scan or for a time that has left the window.
  std::optional<Eigen::Isometry3d> pose_at(TimeNs stamp_ns) const;

  /// The same at the stamp of an IMU sample, with the velocity and the biases.
  std::optional<InertialState> state_at(TimeNs imu_stamp_ns) const;

  /// Nothing until the IMU has been fused.
  std::optional<ImuCalibration> imu_calibration() const;

  /// Covariance of the motion T_from_to between the estimates nearest to two stamps of the last 3 s, in ROS's order,
  /// with translation and rotation about the axes of the LiDAR at `from_ns`.
  std::optional<Matrix6d> motion_covariance(TimeNs from_ns, TimeNs to_ns) const;

  /// Turns `odom` into a frame whose z points up, once the IMU has shown gravity.
  std::optional<Eigen::Quaterniond> R_level_odom() const;

  /// The points of the scan that was added last, in the LiDAR's frame at its estimate's stamp, one for each.
  std::vector<Eigen::Vector3f> deskew(const ScanView& scan) const;

  std::vector<MapSurfel> local_map() const;

  /// The events that have ended since the last call, in the order of their ends. The latest 10,000 are kept.
  std::vector<Event> take_events();
  /// The events that the last scan is part of, and which may go on.
  std::vector<Event> ongoing_events() const;
  /// The texts of the events that have begun since the last call. Each kind is given once.
  std::vector<std::string> take_warnings();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

/// When the scan's estimate will hold, unless it is already deskewed: its latest finite point time, or its stamp.
TimeNs end_time_ns(const ScanView& scan);

/// The vector instructions that were chosen for this processor, such as "AVX2".
std::string_view simd_target();

}  // namespace tharsis
