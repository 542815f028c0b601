#pragma once

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <numbers>

#include "surfel/cell_index.hpp"

namespace tharsis {

/// A storage says where cells are and how they are indexed. Positions and cells are in half edges of its cube.

/// Voxels, whose centres have odd coordinates.
struct Grid {
  using Index = HashedCells;
  static constexpr float kEdgePerCellSize = 1;
  static constexpr int kCandidates = 27;

  static Eigen::Vector3i cell_of(const Eigen::Vector3f& point) {
    return {floor_of(point.x()) | 1, floor_of(point.y()) | 1, floor_of(point.z()) | 1};
  }

  /// The offset of a candidate from the cell. The first is the cell itself.
  static Eigen::Vector3i candidate(int i) {
    constexpr std::array<int, 3> kSteps = {0, -2, 2};
    return {kSteps[i % 3], kSteps[i / 3 % 3], kSteps[i / 9]};
  }

  static int floor_of(float value) {
    const int truncated = static_cast<int>(value);
    return truncated - static_cast<int>(value < static_cast<float>(truncated));
  }
};

/// The same voxels, stored in blocks of 4 x 4 x 4.
struct BlockGrid : Grid {
  using Index = BlockedCells;
};

/// The permutohedral lattice, which in three dimensions is body-centred cubic: coordinates all odd or all even.
struct Lattice {
  using Index = HashedCells;
  /// The cell size is the distance between neighbouring vertices, which is half the cube's diagonal.
  static constexpr float kEdgePerCellSize = 2 * std::numbers::inv_sqrt3_v<float>;
  static constexpr int kCandidates = 9;

  static Eigen::Vector3i cell_of(const Eigen::Vector3f& point) {
    const Eigen::Vector3i odd = Grid::cell_of(point);
    const Eigen::Vector3f offset = point - odd.cast<float>();
    if (offset.lpNorm<1>() < 1.5F) return odd;
    return odd + offset.unaryExpr([](float along) { return along < 0 ? -1 : 1; });
  }

  static Eigen::Vector3i candidate(int i) {
    if (i == 0) return Eigen::Vector3i::Zero();
    return {(i & 1) != 0 ? 1 : -1, (i & 2) != 0 ? 1 : -1, (i & 4) != 0 ? 1 : -1};
  }
};

}  // namespace tharsis
