#pragma once

#include <optional>
#include <vector>

#include "mapping/keyframe.hpp"
#include "mapping/motion.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// What is kept of a scan until its pose is final.
struct PendingScan {
  Frame frame;
  Estimate estimate;
  bool skewed = false;
  Keyframe keyframe{};
  Cloud points{};
  std::vector<Eigen::Vector3f> rays{};
  /// Its pose in a map that is extended.
  std::optional<Motion> link{};
  /// Its points cannot be used.
  bool spoilt = false;
};

/// Deskewed, and within the ranges.
inline Cloud cloud_of(const ScanView& scan, const Frame& frame, const Options::Points& ranges) {
  const std::vector<Eigen::Vector3f> deskewed = frame.deskew(scan);
  Cloud cloud;
  cloud.points.reserve(scan.size);
  for (std::size_t i = 0; i < scan.size; ++i) {
    const double range_m = scan.point(i).norm();
    if (!(range_m >= ranges.min_range_m && range_m <= ranges.max_range_m) || !deskewed[i].allFinite()) continue;
    cloud.points.push_back(deskewed[i]);
    if (scan.intensities.size() != scan.size) continue;
    cloud.intensities.push_back(std::isfinite(scan.intensities[i]) ? scan.intensities[i] : 0);
  }
  return cloud;
}

}  // namespace tharsis::mapping
