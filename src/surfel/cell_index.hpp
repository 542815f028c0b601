#pragma once

#include <tsl/robin_map.h>

#include <array>
#include <bit>
#include <cstdint>
#include <span>

#include "base/four.hpp"

namespace tharsis {

/// A cell's level and its centre in half edges, 20 bits an axis. Coordinates wrap, but only far beyond a local map.
class CellKey {
 public:
  /// Leaves it unset, so that a batch of keys costs nothing to make.
  CellKey() = default;
  CellKey(int level, FourInts centre) {
    using Halves = std::uint64_t __attribute__((vector_size(16)));
    const auto halves = std::bit_cast<Halves>(centre & FourInts{kWrap - 1, kWrap - 1, kWrap - 1});
    bits_ = (halves[0] & (kWrap - 1)) | halves[0] >> 32 << kBits | halves[1] << 2 * kBits |
            static_cast<std::uint64_t>(level) << 3 * kBits;
  }

  int level() const { return static_cast<int>(bits_ >> 3 * kBits); }
  std::uint64_t bits() const { return bits_; }

  /// The centre, relative to a point that is less than half the wrap away.
  FourInts centre_from(FourInts origin) const {
    const FourInts wrapped = {coordinate(0), coordinate(1), coordinate(2)};
    return ((wrapped - origin + kWrap / 2) & (kWrap - 1)) - kWrap / 2;
  }

  static constexpr int kBits = 20;
  static constexpr int kWrap = 1 << kBits;

 private:
  int coordinate(int axis) const { return static_cast<int>(bits_ >> axis * kBits & (kWrap - 1)); }

  std::uint64_t bits_;
};

/// The map keeps an empty cell at this index, so that a look-up that finds nothing needs no branch.
inline constexpr std::int32_t kNoCell = 0;

/// For one batch of look-ups, whose cache misses overlap.
inline constexpr std::size_t kMostLookUps = 256;

/// A place's cell in the map.
struct alignas(16) Correspondence {
  /// Relative to the map's origin.
  std::array<float, 3> centre{};
  std::int32_t surfel = kNoCell;

  /// With 0 in the fourth lane.
  Four centre_four() const { return std::bit_cast<Four>(std::bit_cast<FourInts>(*this) & FourInts{-1, -1, -1, 0}); }
};

/// Some of many places, each a position relative to the map's origin and a level.
struct LookUps {
  const Four* places = nullptr;
  /// Up to `kMostLookUps`.
  std::span<const std::uint32_t> rows;
  /// Each is looked up so far above its own level.
  int levels_up = 0;
};

/// Moves the rows whose places are of a finer level than this to the front, and returns them.
inline std::span<std::uint32_t> with_level_below(int level, const Four* places, std::span<std::uint32_t> rows) {
  std::size_t count = 0;
  for (const std::uint32_t row : rows) {
    rows[count] = row;
    count += static_cast<std::size_t>(places[row][3] < static_cast<float>(level));
  }
  return rows.first(count);
}

struct KeyHash {
  std::size_t operator()(std::uint64_t key) const {
    // The table takes the low bits, and only the product's high bits depend on all of the key.
    return static_cast<std::size_t>(__builtin_bswap64(key * 0x9E3779B97F4A7C15U));
  }
};

/// One hash entry per cell.
class HashedCells {
 public:
  std::int32_t find(CellKey key) const {
    const auto found = cells_.find(key.bits());
    return found == cells_.end() ? kNoCell : found->second;
  }
  /// Returns the cell that the key then has: one that was there stays.
  std::int32_t insert(CellKey key, std::int32_t cell) { return cells_.emplace(key.bits(), cell).first->second; }
  void erase(CellKey key) { cells_.erase(key.bits()); }
  void clear() { cells_.clear(); }

 private:
  tsl::robin_map<std::uint64_t, std::int32_t, KeyHash> cells_;
};

}  // namespace tharsis
