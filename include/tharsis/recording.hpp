#pragma once

#include <Eigen/Geometry>
#include <cstddef>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "tharsis/errors.hpp"
#include "tharsis/point_times.hpp"
#include "tharsis/scan.hpp"

namespace tharsis {

/// How to read a recording.
struct InputOptions {
  /// Empty takes the only topic of its kind. Several LiDARs' topics have commas between them, and the first leads.
  std::string topic;
  std::string imu_topic;
  std::string gnss_topic;
  /// The frame that `RecordingInfo::T_base_lidar` is wanted for.
  std::string base_frame;
  /// A file like a folder's `calibration.yaml`. Its entries win over the recording's own.
  std::string calibration;
  bool use_imu = true;
  /// With it, a recording that has no fixes is an error.
  bool use_gnss = false;
  PointTimeOptions point_times;
  /// These first scans are passed over without decoding their points.
  int skip_scans = 0;
  /// With it, a recording that has no wheel odometry is an error.
  bool use_wheels = false;
  std::string wheel_topic{};
};

/// A position on the WGS 84 ellipsoid.
struct GnssFix {
  TimeNs stamp_ns = 0;
  double latitude_deg = 0;
  double longitude_deg = 0;
  /// NaN if the receiver does not give it. The fix then counts across, and not up.
  double height_m = 0;
  /// East, north and up. Zero as far as the receiver does not give it.
  Eigen::Matrix3d covariance_m2 = Eigen::Matrix3d::Zero();
};

/// The poses of a trajectory file.
struct PoseTrack {
  std::vector<Eigen::Isometry3d> poses;
  /// One per pose, or empty for KITTI's layout, which has none.
  std::vector<TimeNs> stamps_ns;
};

/// A scan of a LiDAR beside the first.
struct OtherScan {
  /// Its place in `RecordingInfo::other_lidars`.
  int lidar = 0;
  Scan scan;
};

/// A scan with what the other sensors measured since the last one. Reuse the object to reuse its memory.
struct Measurements {
  Scan scan;
  /// All samples not given before, up to `Odometry::kImuLookaheadNs` past the scan's end. Add them before the scan.
  /// An IMU that is stamped later than that has the scan wait for more: see `Odometry::awaits_imu`.
  std::vector<ImuSample> imu;
  /// The same for fixes, with `InputOptions::use_gnss`.
  std::vector<GnssFix> gnss;
  /// The same with `InputOptions::use_wheels`.
  std::vector<WheelSample> wheels{};
  /// Those not given before that begin before the scan ends. While the first LiDAR is silent, `scan` is empty.
  std::vector<OtherScan> other_scans{};
};

/// What is known of a recording once it is open.
struct RecordingInfo {
  /// How many scans `next` will give, where the input has an index.
  std::optional<std::size_t> scans;
  bool has_imu = false;
  Eigen::Isometry3d T_lidar_imu = Eigen::Isometry3d::Identity();
  /// Set if and only if a base frame was asked for.
  std::optional<Eigen::Isometry3d> T_base_lidar;
  /// The GNSS antenna in the LiDAR's frame, in metres.
  Eigen::Vector3d p_lidar_gnss = Eigen::Vector3d::Zero();
  /// The ground truth: stamped poses of the LiDAR, for evaluation only. Empty if the recording has none.
  PoseTrack truth;
  /// For `Odometry::set_imu_time_offset`, if a calibration file gives it.
  std::optional<double> imu_time_offset_s{};
  /// Where it looks for calibration files, whether they exist or not. A run writes to none of them.
  std::vector<std::filesystem::path> calibration_paths{};
  /// For a KITTI odometry sequence: into the left camera's frame, in which its evaluation wants the poses.
  std::optional<Eigen::Isometry3d> T_camera_lidar{};
  /// The name of each LiDAR beside the first, and its `T_lidar_other`.
  std::vector<std::pair<std::string, Eigen::Isometry3d>> other_lidars{};
  /// For `Odometry::set_wheel_mounting`. Set if and only if wheels were asked for.
  std::optional<Eigen::Isometry3d> T_wheels_lidar{};
};

/// A stream of scans. Implement it to feed a run from another source. Use one object from one thread at a time.
class Recording {
 public:
  virtual ~Recording() = default;

  virtual const RecordingInfo& info() const = 0;

  /// Overwrites `measurements` with the next scan's, or returns false at the end. Throws InputError.
  virtual bool next(Measurements& measurements) = 0;

  /// The share of the input that has been read, from 0 to 1, for when the number of scans is unknown.
  virtual std::optional<double> progress() const { return std::nullopt; }

  /// The convention of the point times read so far, with the reason, in one line. Empty before the first scan.
  virtual std::string point_times() const { return {}; }

  /// Warnings since the last call, one line each. Call it once more after the end.
  virtual std::vector<std::string> take_warnings() { return {}; }

  /// After the last scan that is wanted: the samples not given yet, up to this stamp. An IMU that is stamped late needs
  /// them for the last scans. Throws InputError.
  virtual std::vector<ImuSample> take_imu_until(TimeNs /*stamp_ns*/) { return {}; }
};

/// Opens a folder of scans, a KITTI folder, a rosbag2 folder, or ROS 1, MCAP or SQLite bags as one stream.
/// Throws InputError, also when there is no scan to give.
std::unique_ptr<Recording> open_recording(const std::vector<std::filesystem::path>& paths,
                                          const InputOptions& options = {});

/// What a recording holds and how it would be read, as lines of text. Reads all of it. Throws InputError only if the
/// input cannot be opened at all: a bag that `open_recording` refuses is described, with the reason.
std::string describe_recording(const std::vector<std::filesystem::path>& paths, const InputOptions& options = {});

/// Reads a trajectory in TUM's layout (8 columns) or KITTI's (12). Throws InputError.
PoseTrack read_trajectory(const std::filesystem::path& path);
/// The same, and adds a line to `warnings` for rows that are left out, such as a last one that is cut short.
PoseTrack read_trajectory(const std::filesystem::path& path, std::vector<std::string>& warnings);

}  // namespace tharsis
