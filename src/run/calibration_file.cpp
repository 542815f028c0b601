#include "run/calibration_file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <fstream>

namespace tharsis {
namespace {

/// FNV-1a, to tell a file that someone has edited.
std::string checksum_line(std::string_view text) {
  std::uint32_t hash = 2166136261U;
  for (const char letter : text) hash = (hash ^ static_cast<unsigned char>(letter)) * 16777619U;
  return fmt::format("# A later run into this folder replaces this file, unless it is edited (checksum {:08x}).\n",
                     hash);
}

std::string observability_line(bool observed, std::string_view part, std::string_view needs) {
  if (observed) return fmt::format("# The {} is estimated.\n", part);
  return fmt::format("# The {} is held at what was given, as far as the motion did not show it. It needs {}.\n", part,
                     needs);
}

std::string imu_entries(const ImuCalibration& estimated) {
  return "\n"
         "# The IMU's extrinsics: its pose in the LiDAR's frame, as x, y, z, qx, qy, qz, qw.\n" +
         observability_line(estimated.rotation_observed, "rotation", "turns about two axes") +
         observability_line(estimated.lever_arm_observed, "lever arm", "brisk turns about two axes") +
         fmt::format("T_lidar_imu: {}\n\n", io::pose_text(estimated.T_lidar_imu)) +
         "# The IMU's stamp minus the LiDAR's, for the same instant.\n" +
         observability_line(estimated.time_offset_observed, "time offset", "turns that speed up and slow down") +
         fmt::format("imu_time_offset_s: {:.6f}\n",
                     std::clamp(estimated.time_offset_s, -io::kLargestTimeOffsetS, io::kLargestTimeOffsetS));
}

std::string lidar_entry(const std::string& name, const Eigen::Isometry3d& T_lidar_other) {
  std::string quoted;
  for (const char letter : io::printable(name)) quoted.append(letter == '\'' ? 2 : 1, letter);
  return fmt::format("  '{}': {}\n", quoted, io::pose_text(T_lidar_other));
}

/// With those that were given and not used in this run.
std::string lidar_entries(const std::vector<OtherLidar>& lidars, std::map<std::string, Eigen::Isometry3d> given) {
  if (lidars.empty() && given.empty()) return {};
  std::string text = "\n# The other LiDARs' extrinsics: their poses in the first's frame, by topic.\nT_lidar_other:\n";
  for (const OtherLidar& lidar : lidars) {
    text += lidar.observed
                ? "  # The scans have confirmed or corrected it.\n"
                : "  # The scans have not shown all of it. Both LiDARs must come to see the same surfaces.\n";
    text += lidar_entry(lidar.name, lidar.T_lidar_other);
    given.erase(lidar.name.substr(lidar.name.starts_with('/') ? 1 : 0));
  }
  for (const auto& [name, T_lidar_other] : given) text += "  # As given.\n" + lidar_entry(name, T_lidar_other);
  return text;
}

}  // namespace

io::Calibration given_calibration(const RecordingInfo& info) {
  io::Calibration calibration;
  io::Warnings already_given;
  for (const std::filesystem::path& path : info.calibration_paths) {
    std::error_code missing;
    if (std::filesystem::is_regular_file(path, missing)) io::read_calibration(path, calibration, already_given);
  }
  return calibration;
}

std::string calibration_yaml(const std::optional<ImuCalibration>& imu, const std::vector<OtherLidar>& lidars,
                             const io::Calibration& given) {
  std::string text =
      "# Use it with --set input.calibration=FILE, or copy it into a recording's folder as calibration.yaml.\n" +
      (imu ? imu_entries(*imu) : "") + lidar_entries(lidars, given.T_lidar_other);
  std::string rest;
  if (!imu && given.T_lidar_imu) rest += fmt::format("T_lidar_imu: {}\n", io::pose_text(*given.T_lidar_imu));
  if (!imu && given.imu_time_offset_s) rest += fmt::format("imu_time_offset_s: {:.6f}\n", *given.imu_time_offset_s);
  if (given.T_base_lidar) rest += fmt::format("T_base_lidar: {}\n", io::pose_text(*given.T_base_lidar));
  if (const auto& p = given.p_lidar_gnss) {
    rest += fmt::format("p_lidar_gnss: [{:.6f}, {:.6f}, {:.6f}]\n", p->x(), p->y(), p->z());
  }
  if (!rest.empty()) text += "\n# As given.\n" + rest;
  return checksum_line(text) + text;
}

bool is_written_calibration(const std::filesystem::path& path) {
  std::string text(1 << 16, '\0');
  text.resize(std::ifstream(path, std::ios::binary).read(text.data(), std::ssize(text)).gcount());
  const std::size_t rest = text.find('\n') + 1;
  return text.substr(0, rest) == checksum_line(std::string_view(text).substr(rest));
}

std::vector<std::string> held_parts(const ImuCalibration& calibration) {
  std::vector<std::string> parts;
  if (!calibration.rotation_observed) parts.emplace_back("rotation");
  if (!calibration.lever_arm_observed) parts.emplace_back("lever_arm");
  if (!calibration.time_offset_observed) parts.emplace_back("time_offset");
  return parts;
}

}  // namespace tharsis
