#pragma once

#include <vector>

#include "tharsis/scan.hpp"

namespace tharsis {

/// A point, and how much brighter it is than its beam's returns around it: from -1 to 1, on any scale of intensity.
struct ContrastPoint {
  Eigen::Vector3f position;
  /// After the scan's stamp.
  float time_s = 0;
  float contrast = 0;
};

/// About `budget` of a scan's points between two ranges, evenly spread over the surfaces. None if it has no intensity,
/// or one that never changes.
///
/// Each beam has its own gain, and echoes fade with range and incidence. Those patterns travel with the sensor and
/// would hold it in place. Along a scan line they change slowly or not at all, so each point is compared with the mean
/// of its own elevation, 20 degrees to either side. That needs no ring numbers and no order.
std::vector<ContrastPoint> sample_contrast(const ScanView& scan, float least_range_m, float reach_m, int budget);

}  // namespace tharsis
