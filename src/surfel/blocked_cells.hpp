#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "base/large_array.hpp"
#include "surfel/cell_index.hpp"

namespace tharsis {

/// One hash entry per block of 4 x 4 x 4 voxels, so the table stays in the cache and neighbours share cache lines.
/// The table is our own because look-ups wait for memory, and a general one lets nothing be fetched ahead.
class BlockedCells {
 public:
  BlockedCells();

  std::int32_t find(CellKey key) const { return *place_of(key, tag_of(key)); }

  void find_all(std::span<const CellKey> keys, std::int32_t* cells) const {
    std::array<std::uint64_t, kMostLookUps> tags;
    std::array<const std::int32_t*, kMostLookUps> places;
    for (std::size_t i = 0; i < keys.size(); ++i) __builtin_prefetch(&slots_[home_of(tags[i] = tag_of(keys[i]))]);
    for (std::size_t i = 0; i < keys.size(); ++i) __builtin_prefetch(places[i] = place_of(keys[i], tags[i]));
    for (std::size_t i = 0; i < keys.size(); ++i) cells[i] = *places[i];
  }

  void insert(CellKey key, std::int32_t cell);
  /// The cell must be there.
  void erase(CellKey key);
  void clear();

 private:
  /// A slot holds a block's tag above its index in the pool. A free one is 0, and block 0 stays empty.
  static constexpr int kIndexBits = 22;
  static constexpr std::uint64_t kIndexMask = (1U << kIndexBits) - 1;

  /// The level, and 13 bits of each of the block's coordinates: tags repeat after 32,768 cells.
  static std::uint64_t tag_of(CellKey key) {
    constexpr int kBits = CellKey::kBits;
    constexpr std::uint64_t kAxis = (1U << 13) - 1;
    const std::uint64_t bits = key.bits();
    return (bits >> 3 & kAxis) | (bits >> (kBits - 10) & kAxis << 13) | (bits >> (2 * kBits - 23) & kAxis << 26) |
           bits >> 3 * kBits << 39;
  }
  static std::size_t place_in_block(CellKey key) {
    const std::uint64_t bits = key.bits();
    return (bits >> 1 & 3) | (bits >> (CellKey::kBits - 1) & 12) | (bits >> (2 * CellKey::kBits - 3) & 48);
  }
  std::size_t home_of(std::uint64_t tag) const { return tag * 0x9E3779B97F4A7C15U >> shift_; }

  /// The tag's slot, or the free one where it would go.
  std::size_t slot_of(std::uint64_t tag) const {
    std::size_t slot = home_of(tag);
    // One branch that is rarely taken, instead of two that often are.
    while (std::min(slots_[slot] >> kIndexBits ^ tag, slots_[slot]) != 0) slot = (slot + 1) & (slots_.size() - 1);
    return slot;
  }
  const std::int32_t* place_of(CellKey key, std::uint64_t tag) const {
    return &pool_[slots_[slot_of(tag)] & kIndexMask][place_in_block(key)];
  }

  void rehash(std::size_t slots);
  std::uint32_t take_block();

  std::vector<std::uint64_t> slots_;
  unsigned shift_ = 0;
  LargeArray<std::array<std::int32_t, 64>> pool_;
  /// Per block, its number of cells.
  std::vector<std::uint8_t> used_;
  std::vector<std::uint32_t> free_;
};

}  // namespace tharsis
