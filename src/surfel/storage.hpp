#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <numbers>

#include "surfel/blocked_cells.hpp"

namespace tharsis {

/// A storage says where cells are and how they are indexed. Positions and cells are in half edges of its cube.

/// Voxels, whose centres have odd coordinates.
struct Grid {
  using Index = HashedCells;
  static constexpr float kEdgePerCellSize = 1;
  static constexpr int kCandidates = 27;

  static FourInts cell_of(Four point) {
    const auto truncated = __builtin_convertvector(point, FourInts);
    // A true comparison is -1.
    return (truncated + (point < four_of(truncated))) | 1;
  }

  /// The offset of a candidate from the cell, x running fastest.
  static FourInts candidate(int i) { return 2 * FourInts{i % 3 - 1, i / 3 % 3 - 1, i / 9 - 1}; }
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

  static FourInts cell_of(Four point) {
    const FourInts odd = Grid::cell_of(point);
    const Four offset = point - four_of(odd);
    if (std::abs(offset[0]) + std::abs(offset[1]) + std::abs(offset[2]) < 1.5F) return odd;
    return odd + ((offset < 0) | 1);
  }

  static FourInts candidate(int i) {
    if (i == 0) return FourInts{};
    return FourInts{(i & 1) != 0 ? 1 : -1, (i & 2) != 0 ? 1 : -1, (i & 4) != 0 ? 1 : -1};
  }
};

}  // namespace tharsis
