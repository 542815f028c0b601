#include "mapping/keyframe.hpp"

#include <algorithm>

#include "sensors/sweep.hpp"

namespace tharsis::mapping {
namespace {

void downsample(std::vector<Eigen::Vector3f>& points, Options::Points ranges) {
  ranges.budget = Options::Points{}.budget;
  Scan scan;
  scan.points = std::move(points);
  Sweep sweep;
  Downsampler(ranges).downsample(scan, sweep);
  points = std::vector<Eigen::Vector3f>(sweep.points.size());
  for (std::size_t i = 0; i < points.size(); ++i) sweep.points.get<3>(i, 0, points[i].data());
}

}  // namespace

std::optional<Eigen::Vector3d> measured_up(const Frame& frame) {
  const std::optional<Eigen::Quaterniond> R_level_odom = frame.R_level_odom();
  if (!R_level_odom) return std::nullopt;
  return frame.estimate().T_odom_lidar.linear().transpose() * (R_level_odom->conjugate() * Eigen::Vector3d::UnitZ());
}

Keyframe keyframe_of(const Frame& frame, const Options::Points& ranges) {
  std::vector<Eigen::Vector3f> points = frame.points();
  if (std::ssize(points) > 2 * std::ptrdiff_t{Options::Points{}.budget}) downsample(points, ranges);
  std::erase_if(points, [](const Eigen::Vector3f& point) { return !std::isnormal(point.squaredNorm()); });
  if (points.empty()) return {};
  std::vector<float> ranges_m;
  ranges_m.reserve(points.size());
  for (const Eigen::Vector3f& point : points) ranges_m.push_back(point.norm());
  const auto quartile = ranges_m.begin() + std::ssize(ranges_m) / 4;
  std::nth_element(ranges_m.begin(), quartile, ranges_m.end());
  return {std::move(points), *quartile, measured_up(frame)};
}

}  // namespace tharsis::mapping
