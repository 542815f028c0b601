#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "geometry/pose.hpp"
#include "mapping/surfel_record.hpp"

namespace tharsis::mapping {

inline constexpr int kRings = 12;
inline constexpr int kHarmonics = 6;
using Descriptor = Eigen::Matrix<float, kRings * kHarmonics, 1>;

/// A point on the sensor's path, and what stands around it.
struct Place {
  Eigen::Vector3f position = Eigen::Vector3f::Zero();
  Descriptor descriptor = Descriptor::Zero();
};

/// What was seen from a short stretch of the path. Its frame has z up, and its origin near that stretch.
struct Submap {
  static constexpr int kLevels = 4;
  /// The one level that holds every occupied cell. The finer one holds only planes and poles that add to it.
  static constexpr int kOutlineLevel = 1;
  /// In typical ranges from the path. Beyond that it has seen too little to judge by.
  static constexpr float kReach = 1.5F;

  float cell_m(int level = kOutlineLevel) const { return finest_cell_m * static_cast<float>(1 << level); }
  const Place& middle() const { return places[places.size() / 2]; }

  float distance_to_path_m(const Eigen::Vector3f& point) const {
    float squared = std::numeric_limits<float>::infinity();
    for (const Place& place : places) squared = std::min(squared, (place.position - point).squaredNorm());
    return std::sqrt(squared);
  }
  float reach_m() const { return kReach * range_m; }
  bool reaches(const Eigen::Vector3f& point) const { return distance_to_path_m(point) < reach_m(); }

  /// In `odom` while it is built, in `map` when saved.
  Pose pose;
  float finest_cell_m = 0;
  /// The typical range of its scans.
  float range_m = 0;
  std::vector<SurfelRecord> records;
  /// Never empty.
  std::vector<Place> places;
  /// It comes from a bare point cloud, so it is not known which side of a plane was seen.
  bool two_sided = false;
};

}  // namespace tharsis::mapping
