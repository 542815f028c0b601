#pragma once

#include <cstdint>

namespace tharsis {

inline constexpr int kMostLevels = 8;

/// Nested cubes around an origin. Level 0 is the finest; each coarser one has twice the side and the cell size.
struct Levels {
  bool lattice = false;
  int count = 1;
  int cells_per_side = 64;
  float finest_cell_m = 1;
  float finest_half_edge_m = 0.5F;

  float cell_m(int level) const { return finest_cell_m * static_cast<float>(1 << level); }
  float half_edge_m(int level) const { return finest_half_edge_m * static_cast<float>(1 << level); }
  /// The finest level whose cells are at least this large, or else the coarsest.
  int level_from(float least_cell_m) const {
    int level = 0;
    while (level + 1 < count && cell_m(level) < least_cell_m) ++level;
    return level;
  }
  float half_side_m(int level) const { return cell_m(level) * static_cast<float>(cells_per_side) / 2; }
};

/// A scan's cell: its centre in half edges (9 bits an axis), its level, and the part of the sweep that saw it.
struct BinKey {
  static constexpr int kAxisBits = 9;
  static constexpr int kBias = 1 << (kAxisBits - 1);
  static constexpr int kLevelShift = 3 * kAxisBits;
  static constexpr int kPartShift = kLevelShift + 3;
  static constexpr int kMostParts = 4;
  /// For a point outside the coarsest cube.
  static constexpr std::uint32_t kOutside = ~0U;

  static BinKey of(int x, int y, int z, int level, int part) {
    return {static_cast<std::uint32_t>((x + kBias) | (y + kBias) << kAxisBits | (z + kBias) << 2 * kAxisBits |
                                       level << kLevelShift) |
            static_cast<std::uint32_t>(part) << kPartShift};
  }

  int coordinate(int axis) const { return static_cast<int>(bits >> axis * kAxisBits & (2 * kBias - 1)) - kBias; }
  int level() const { return static_cast<int>(bits >> kLevelShift & 7); }
  int part() const { return static_cast<int>(bits >> kPartShift); }

  std::uint32_t bits = kOutside;
};

}  // namespace tharsis
