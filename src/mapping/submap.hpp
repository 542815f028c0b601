#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "geometry/pose.hpp"

namespace tharsis::mapping {

/// The values are those of the saved map.
enum class Form : std::uint8_t { kPlane = 0, kPole = 1, kBlob = 2, kSparse = 3 };

/// A surfel, reduced to what registration reads.
struct Patch {
  Eigen::Vector3f mean = Eigen::Vector3f::Zero();
  /// A plane's normal, towards the side that was seen, or a pole's direction.
  Eigen::Vector3f axis = Eigen::Vector3f::Zero();
  /// The points' standard deviation off the plane, off the pole's line or around the mean, per axis.
  float spread_m = 0;
  Form form = Form::kSparse;
  std::uint8_t level = 0;
  /// It has height: it is part of a wall or a tree, not of the ground.
  bool upright = false;
};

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

  float cell_m(int level = kOutlineLevel) const { return finest_cell_m * static_cast<float>(1 << level); }
  const Place& middle() const { return places[places.size() / 2]; }

  float distance_to_path_m(const Eigen::Vector3f& point) const {
    float squared = std::numeric_limits<float>::infinity();
    for (const Place& place : places) squared = std::min(squared, (place.position - point).squaredNorm());
    return std::sqrt(squared);
  }

  /// In `odom` while it is built, in `map` when saved.
  Pose pose;
  float finest_cell_m = 0;
  /// The typical range of its scans.
  float range_m = 0;
  std::vector<Patch> patches;
  /// Never empty.
  std::vector<Place> places;
};

}  // namespace tharsis::mapping
