#pragma once

#include <tsl/robin_map.h>

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <vector>

#include "surfel/huge_pages.hpp"

namespace tharsis {

/// A cell's level and its centre in half edges, 20 bits an axis. Coordinates wrap after 500,000 cells, which does no
/// harm in a local map.
class CellKey {
 public:
  CellKey() = default;
  CellKey(int level, const Eigen::Vector3i& centre)
      : bits_(field(centre.x()) | field(centre.y()) << kBits | field(centre.z()) << 2 * kBits |
              static_cast<std::uint64_t>(level) << 3 * kBits) {}

  int level() const { return static_cast<int>(bits_ >> 3 * kBits); }
  std::uint64_t bits() const { return bits_; }

  /// The centre, relative to a point that is less than half the wrap away.
  Eigen::Vector3i centre_from(const Eigen::Vector3i& origin) const {
    Eigen::Vector3i centre;
    for (int axis = 0; axis < 3; ++axis) {
      const std::uint64_t difference = (bits_ >> axis * kBits) - field(origin[axis]);
      centre[axis] = static_cast<int>((difference + kWrap / 2) % kWrap) - kWrap / 2;
    }
    return centre;
  }

  /// The block of 4 x 4 x 4 voxels that holds this one, and its place in it.
  std::uint64_t block() const { return bits_ & ~(7 * (1 | std::uint64_t{1} << kBits | std::uint64_t{1} << 2 * kBits)); }
  std::size_t place_in_block() const {
    return (bits_ >> 1 & 3) | (bits_ >> (kBits - 1) & 12) | (bits_ >> (2 * kBits - 3) & 48);
  }

  static constexpr int kBits = 20;
  static constexpr int kWrap = 1 << kBits;

 private:
  static std::uint64_t field(int coordinate) { return static_cast<std::uint64_t>(coordinate & (kWrap - 1)); }

  std::uint64_t bits_ = 0;
};

/// The map keeps an empty cell at this index, so that a look-up that finds nothing needs no branch.
inline constexpr std::int32_t kNoCell = 0;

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
  void insert(CellKey key, std::int32_t cell) { cells_.emplace(key.bits(), cell); }
  void erase(CellKey key) { cells_.erase(key.bits()); }
  void clear() { cells_.clear(); }

 private:
  tsl::robin_map<std::uint64_t, std::int32_t, KeyHash> cells_;
};

/// One hash entry per block of voxels, so the hash table stays in the cache and neighbours share cache lines.
class BlockedCells {
 public:
  BlockedCells() {
    // Growing would stall a scan, and pages that are never touched cost no memory.
    constexpr std::size_t kUsualBlocks = 16'000;
    blocks_.reserve(kUsualBlocks);
    pool_.reserve(8 * kUsualBlocks);
  }

  std::int32_t find(CellKey key) const {
    const auto found = blocks_.find(key.block());
    return found == blocks_.end() ? kNoCell : pool_[found->second][key.place_in_block()];
  }

  void insert(CellKey key, std::int32_t cell) {
    auto found = blocks_.find(key.block());
    if (found == blocks_.end()) found = blocks_.emplace(key.block(), take_block()).first;
    pool_[found->second][key.place_in_block()] = cell;
    ++used_[found->second];
  }

  /// The cell must be there.
  void erase(CellKey key) {
    const auto found = blocks_.find(key.block());
    pool_[found->second][key.place_in_block()] = kNoCell;
    if (--used_[found->second] > 0) return;
    free_.push_back(found->second);
    blocks_.erase(found);
  }

  void clear() {
    blocks_.clear();
    pool_.clear();
    used_.clear();
    free_.clear();
  }

 private:
  std::uint32_t take_block() {
    if (free_.empty()) {
      pool_.emplace_back();
      used_.emplace_back();
      return static_cast<std::uint32_t>(pool_.size() - 1);
    }
    const std::uint32_t block = free_.back();
    free_.pop_back();
    return block;
  }

  tsl::robin_map<std::uint64_t, std::uint32_t, KeyHash> blocks_;
  LargeArray<std::array<std::int32_t, 64>> pool_;
  std::vector<std::uint8_t> used_;
  std::vector<std::uint32_t> free_;
};

}  // namespace tharsis
