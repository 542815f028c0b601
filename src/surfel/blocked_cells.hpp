#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "base/large_array.hpp"
#include "surfel/cell_index.hpp"

namespace tharsis {

/// The keys of a batch of voxels.
struct BlockKeys {
  /// Tags repeat after this many cells along z, and twice as many across.
  static constexpr int kWrapCells = 2048;

  /// The low 10, 10 and 9 bits of the block's coordinates, and the level.
  std::array<std::uint32_t, kMostLookUps> tags;
  /// Within the block.
  std::array<std::uint32_t, kMostLookUps> places;
};

/// One hash entry per block of 4 x 4 x 4 voxels, so the table stays in the cache and neighbours share cache lines.
/// The table is our own because look-ups wait for memory, and a general one lets nothing be fetched ahead.
class BlockedCells {
 public:
  BlockedCells() { clear(); }
  /// Makes room for a long run.
  void reserve();

  std::int32_t find(CellKey key) const { return *place_of(tag_of(key), place_in_block(key)); }

  /// Calls `use(i, cell)` for each key in turn.
  template <class Use>
  void find_all(const BlockKeys& keys, std::size_t count, const Use& use) const {
    std::array<const std::int32_t*, kMostLookUps> places;
    for (std::size_t i = 0; i < count; ++i) __builtin_prefetch(&slots_[home_of(keys.tags[i])]);
    for (std::size_t i = 0; i < count; ++i) __builtin_prefetch(places[i] = place_of(keys.tags[i], keys.places[i]));
    for (std::size_t i = 0; i < count; ++i) use(i, *places[i]);
  }
  /// Lists the cells among the 27 around a key, each with its number, x running fastest. Returns how many there are.
  std::size_t find_around(CellKey key, std::array<std::pair<int, std::int32_t>, 27>& found) const;
  /// Returns the cell that the key then has: one that was there stays.
  std::int32_t insert(CellKey key, std::int32_t cell);
  /// The cell must be there.
  void erase(CellKey key);
  void clear();

 private:
  /// A slot holds a block's tag above its index in the pool. A free one is 0, and block 0 stays empty.
  static std::uint32_t tag_in(std::uint64_t entry) { return static_cast<std::uint32_t>(entry >> 32); }
  static std::uint32_t block_in(std::uint64_t entry) { return static_cast<std::uint32_t>(entry); }

  static std::uint32_t tag_of(CellKey key) {
    const auto block = [&](int axis, std::uint32_t mask) {
      return static_cast<std::uint32_t>(key.bits() >> (axis * CellKey::kBits + 3)) & mask;
    };
    return block(0, 1023) | block(1, 1023) << 10 | block(2, 511) << 20 | static_cast<std::uint32_t>(key.level()) << 29;
  }
  static std::size_t place_in_block(CellKey key) {
    const std::uint64_t bits = key.bits();
    return (bits >> 1 & 3) | (bits >> (CellKey::kBits - 1) & 12) | (bits >> (2 * CellKey::kBits - 3) & 48);
  }
  std::size_t home_of(std::uint64_t tag) const { return tag * 0x9E3779B97F4A7C15U >> shift_; }

  /// The tag's slot, or the free one where it would go.
  std::size_t slot_of(std::uint32_t tag) const {
    std::size_t slot = home_of(tag);
    // One branch that is rarely taken, instead of two that often are.
    while (std::min(tag_in(slots_[slot]) ^ tag, block_in(slots_[slot])) != 0) slot = (slot + 1) & (slots_.size() - 1);
    return slot;
  }
  const std::int32_t* place_of(std::uint32_t tag, std::size_t place) const {
    return &pool_[block_in(slots_[slot_of(tag)])][place];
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
