#pragma once

#include "surfel/surfel.hpp"

namespace tharsis::mapping {

/// What a submap keeps of a `Surfel`. It is what the saved map holds, so a map works alike before and after saving.
struct SurfelRecord {
  Eigen::Vector3f mean = Eigen::Vector3f::Zero();
  /// A plane's normal, towards the side that was seen, or a pole's direction.
  Eigen::Vector3f axis = Eigen::Vector3f::Zero();
  /// The points' standard deviation off the plane, off the pole's line or around the mean, per axis.
  float spread_m = 0;
  /// An invalid one only says that its cell is occupied.
  Shape shape = Shape::kInvalid;
  std::uint8_t level = 0;
  /// It has height: it is part of a wall or a tree, not of the ground.
  bool upright = false;
};

/// Of a cell's points and their sliding surfel, in a frame whose z is up.
SurfelRecord record_of(const Moments& moments, const Surfel& surfel, const Axes& axes, float cell_m);

/// For the robust kernel. Records keep no view, so the caller gives a likely one.
Surfel surfel_of(const SurfelRecord& record, const Eigen::Vector3f& view);

/// The standard deviation of points that fill a cell, along one of its edges.
inline float filled_deviation_m(float cell_m) { return cell_m / std::sqrt(12.F); }

}  // namespace tharsis::mapping
