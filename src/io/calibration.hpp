#pragma once

#include <Eigen/Geometry>
#include <filesystem>
#include <optional>
#include <string>

#include "io/problems.hpp"

namespace tharsis::io {

/// Where the sensors sit, as far as it is known.
struct Calibration {
  std::optional<Eigen::Isometry3d> T_lidar_imu;
  std::optional<Eigen::Isometry3d> T_base_lidar;
  std::optional<Eigen::Vector3d> p_lidar_gnss;
};

/// Overwrites the entries that the YAML file has. Errors name the file.
void read_calibration(const std::filesystem::path& path, Calibration& calibration, Warnings& warnings);

/// Such as "[0.1, 0, 0, 0, 0, 0, 1]", as a calibration file has it.
std::string pose_text(const Eigen::Isometry3d& pose);

}  // namespace tharsis::io
