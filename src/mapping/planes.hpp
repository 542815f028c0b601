#pragma once

#include <optional>
#include <vector>

#include "mapping/voxels.hpp"
#include "surfel/moments.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// A flat patch that the scans have in common.
struct Plane {
  Eigen::Vector3d mean;
  /// The rows are its normal and two directions along it.
  Eigen::Matrix3f axes;
  /// Of the points off it.
  float variance_m2 = 0;
};

/// Of a flat cell's points, off its plane.
struct Spread {
  float deviation_m = 0;
  float points = 0;
};
using Spreads = Voxels<Spread>;

/// The mean over the cells that are flat both times, if there are any. More are flat once they are sharp.
std::optional<Thickness> thickness_of(const Spreads& before, const Spreads& after);

struct Planes {
  static constexpr std::int32_t kNone = -1;

  /// Each plane twice in a row, once for either side: those of a sign or a door share a cell, but are not one surface.
  std::vector<Plane> sides;
  /// The first of the two, or `kNone`.
  std::vector<std::int32_t> of_cell;
  Spreads spreads;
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
