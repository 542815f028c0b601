#pragma once

#include <vector>

#include "mapping/voxels.hpp"
#include "surfel/moments.hpp"

namespace tharsis::mapping {

/// A flat patch that the scans have in common.
struct Plane {
  Eigen::Vector3d mean;
  /// The rows are its normal and two directions along it.
  Eigen::Matrix3f axes;
  /// Of the points off it.
  float variance_m2 = 0;
};

struct Planes {
  static constexpr std::int32_t kNone = -1;

  /// Each plane twice in a row, once for either side: those of a sign or a door share a cell, but are not one surface.
  std::vector<Plane> sides;
  /// The first of the two, or `kNone`.
  std::vector<std::int32_t> of_cell;
  /// For each cell, the standard deviation off its plane in the cell of twice the size, or 0 if that is not flat.
  std::vector<float> thickness_m;
};

/// Finds the planes in the points of a whole run, each as large as it is flat.
class PlaneFinder {
 public:
  /// Returns each point's cell. The points are relative to `origin`, so that floats serve however long the run.
  std::vector<std::uint32_t> add(const Eigen::Vector3d& origin, const std::vector<Eigen::Vector3f>& points);
  Planes fit() const;

 private:
  Voxels<Moments> cells_;
};

}  // namespace tharsis::mapping
