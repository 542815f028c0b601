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

std::string calibration_yaml(const ImuCalibration& estimated, const io::Calibration& given) {
  std::string text =
      "# Use it with --set input.calibration=FILE, or copy it into a recording's folder as calibration.yaml.\n\n"
      "# The IMU's extrinsics: its pose in the LiDAR's frame, as x, y, z, qx, qy, qz, qw.\n" +
      observability_line(estimated.rotation_observed, "rotation", "turns about two axes") +
      observability_line(estimated.lever_arm_observed, "lever arm", "brisk turns about two axes") +
      fmt::format("T_lidar_imu: {}\n\n", io::pose_text(estimated.T_lidar_imu)) +
      "# The IMU's stamp minus the LiDAR's, for the same instant.\n" +
      observability_line(estimated.time_offset_observed, "time offset", "turns that speed up and slow down") +
      fmt::format("imu_time_offset_s: {:.6f}\n",
                  std::clamp(estimated.time_offset_s, -io::kLargestTimeOffsetS, io::kLargestTimeOffsetS));
  if (given.T_base_lidar || given.p_lidar_gnss) text += "\n# As given.\n";
  if (given.T_base_lidar) text += fmt::format("T_base_lidar: {}\n", io::pose_text(*given.T_base_lidar));
  if (const auto& p = given.p_lidar_gnss) {
    text += fmt::format("p_lidar_gnss: [{:.6f}, {:.6f}, {:.6f}]\n", p->x(), p->y(), p->z());
  }
  return checksum_line(text) + text;
}

bool is_written_calibration(const std::filesystem::path& path) {
  std::string text(1 << 12, '\0');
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
