#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "io/problems.hpp"
#include "tharsis/recording.hpp"

// The layouts of the KITTI raw and odometry downloads (Geiger, Lenz, Stiller and Urtasun). Errors name the file.
namespace tharsis::io {

/// A raw drive's stamps, by line: a blank line stands for a frame that is missing.
std::vector<std::optional<TimeNs>> read_kitti_stamps(const std::filesystem::path& path);

/// KITTI's files are named after the line of their stamp, which holds also where some are missing.
std::vector<TimeNs> stamps_by_file_number(const std::vector<std::string>& files,
                                          const std::vector<std::optional<TimeNs>>& stamps_ns,
                                          const std::filesystem::path& stamps_path);

/// What the OXTS unit of a raw drive gives.
struct KittiOxts {
  Eigen::Isometry3d T_lidar_imu = Eigen::Isometry3d::Identity();
  std::vector<ImuSample> imu;
  std::vector<GnssFix> fixes;
  PoseTrack truth;
};

/// Nothing if the drive has no OXTS data or, with a warning, no calibration.
std::optional<KittiOxts> read_kitti_oxts(const std::filesystem::path& drive, Warnings& warnings);

/// From the calib.txt of an odometry sequence. Nothing, with a warning, if that lacks it.
std::optional<Eigen::Isometry3d> read_kitti_T_camera_lidar(const std::filesystem::path& sequence, Warnings& warnings);

/// The poses of an odometry sequence, moved from the camera's frame to the LiDAR's. Empty if it has none.
PoseTrack read_kitti_odometry_truth(const std::filesystem::path& sequence, const std::vector<TimeNs>& stamps_ns,
                                    const Eigen::Isometry3d& T_camera_lidar);

}  // namespace tharsis::io
