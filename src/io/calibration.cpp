#include "io/calibration.hpp"

#include <yaml-cpp/yaml.h>

#include <array>
#include <cmath>
#include <set>

#include "io/poses.hpp"
#include "io/text_file.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

template <std::size_t kCount>
std::array<double, kCount> yaml_numbers(const YAML::Node& key, const YAML::Node& list, std::string_view layout) {
  if (!list.IsSequence() || list.size() != kCount) {
    fail("line {}: {} must be a list of {} numbers, {}", key.Mark().line + 1, key.Scalar(), kCount, layout);
  }
  std::array<double, kCount> values{};
  for (std::size_t i = 0; i < kCount; ++i) {
    const auto value = parse_number(list[i].Scalar());
    if (!value || !(std::abs(*value) < 1e6)) {
      fail("line {}: {} is not a usable number", key.Mark().line + 1, excerpt(list[i].Scalar()));
    }
    values[i] = *value;
  }
  return values;
}

Eigen::Isometry3d yaml_pose(const YAML::Node& key, const YAML::Node& list) {
  const auto pose = pose_from_quaternion(yaml_numbers<7>(key, list, "[x, y, z, qx, qy, qz, qw]"));
  if (!pose) fail("line {}: the quaternion of {} does not have the length 1", key.Mark().line + 1, key.Scalar());
  return *pose;
}

double yaml_time_offset(const YAML::Node& key, const YAML::Node& value) {
  const auto offset_s = parse_number(value.Scalar());
  if (!offset_s || !(std::abs(*offset_s) <= kLargestTimeOffsetS)) {
    fail("line {}: {} must be a number of seconds from -{} to {}", key.Mark().line + 1, key.Scalar(),
         kLargestTimeOffsetS, kLargestTimeOffsetS);
  }
  return *offset_s;
}

// Returns the keys that mean nothing here.
std::vector<std::string> read_entries(const YAML::Node& root, Calibration& calibration) {
  std::vector<std::string> unknown;
  if (root.IsNull()) fail("holds no entries; write 'T_lidar_imu: [x, y, z, qx, qy, qz, qw]', or remove the file");
  if (!root.IsMap()) fail("line {}: expected 'T_lidar_imu: [x, y, z, qx, qy, qz, qw]'", root.Mark().line + 1);
  std::set<std::string> seen;
  for (const auto& entry : root) {
    const std::string key = lower_case(entry.first.Scalar());
    const int line = entry.first.Mark().line + 1;
    if (!seen.insert(key).second) fail("line {}: {} is given twice", line, excerpt(entry.first.Scalar()));
    if (key == "t_lidar_imu") {
      calibration.T_lidar_imu = yaml_pose(entry.first, entry.second);
    } else if (key == "imu_time_offset_s") {
      calibration.imu_time_offset_s = yaml_time_offset(entry.first, entry.second);
    } else if (key == "t_base_lidar") {
      calibration.T_base_lidar = yaml_pose(entry.first, entry.second);
    } else if (key == "t_lidar_other") {
      if (!entry.second.IsMap())
        fail("line {}: T_lidar_other needs a line 'TOPIC: [x, y, z, qx, qy, qz, qw]' for each LiDAR", line);
      for (const auto& lidar : entry.second) {
        const std::string& name = lidar.first.Scalar();
        calibration.T_lidar_other[printable(name.substr(name.starts_with('/') ? 1 : 0))] =
            yaml_pose(lidar.first, lidar.second);
      }
    } else if (key == "p_lidar_gnss") {
      calibration.p_lidar_gnss = Eigen::Vector3d(yaml_numbers<3>(entry.first, entry.second, "[x, y, z]").data());
    } else {
      unknown.push_back(fmt::format("{} (line {})", excerpt(entry.first.Scalar()), line));
    }
  }
  if (!unknown.empty() && unknown.size() == seen.size()) {
    fail("has none of T_lidar_imu, imu_time_offset_s, T_base_lidar, T_lidar_other and p_lidar_gnss, only {}",
         listed(unknown, 5));
  }
  return unknown;
}

}  // namespace

void read_calibration(const std::filesystem::path& path, Calibration& calibration, Warnings& warnings) {
  const std::string text = read_text_file(path);
  const auto unknown = naming(path, [&] {
    try {
      return read_entries(YAML::Load(text), calibration);
    } catch (const YAML::Exception& error) {
      fail("line {}: {}", error.mark.line + 1, error.msg);
    }
  });
  if (!unknown.empty()) warnings.add(fmt::format("{}: ignoring {}", path.string(), listed(unknown, 5)));
}

std::string pose_text(const Eigen::Isometry3d& pose) {
  // With no exponent, since a reader of YAML 1.1 takes 4e-05 for text.
  const auto tidy = [](double value) {
    std::string text = fmt::format("{:.6f}", std::round(value * 1e6) / 1e6 + 0.0);
    text.erase(text.find_last_not_of('0') + 1);
    if (text.back() == '.') text.pop_back();
    return text;
  };
  const Eigen::Vector3d p = pose.translation();
  const Eigen::Quaterniond q(pose.linear());
  return fmt::format("[{}, {}, {}, {}, {}, {}, {}]", tidy(p.x()), tidy(p.y()), tidy(p.z()), tidy(q.x()), tidy(q.y()),
                     tidy(q.z()), tidy(q.w()));
}

}  // namespace tharsis::io
