#pragma once

#include <Eigen/Geometry>
#include <filesystem>
#include <map>
#include <optional>
#include <string>

#include "io/problems.hpp"

namespace tharsis::io {

/// The widest that the odometry estimates, and that a run waits for.
constexpr double kLargestTimeOffsetS = 0.5;

/// The extrinsics and the time offset, as far as they are known.
struct Calibration {
  std::optional<Eigen::Isometry3d> T_lidar_imu;
  std::optional<Eigen::Isometry3d> T_base_lidar;
  std::optional<Eigen::Vector3d> p_lidar_gnss;
  std::optional<double> imu_time_offset_s{};
  /// By the other LiDAR's topic or frame, without a leading slash.
  std::map<std::string, Eigen::Isometry3d> T_lidar_other{};
};

/// Overwrites the entries that the YAML file has. Errors name the file.
void read_calibration(const std::filesystem::path& path, Calibration& calibration, Warnings& warnings);

/// Such as "[0.1, 0, 0, 0, 0, 0, 1]", as a calibration file has it.
std::string pose_text(const Eigen::Isometry3d& pose);

}  // namespace tharsis::io
