#include "surfel/blocked_cells.hpp"

#include <bit>
#include <utility>

namespace tharsis {
namespace {

constexpr std::size_t kSlotsPerBlock = 3;

}  // namespace

void BlockedCells::reserve() {
  constexpr std::size_t kReservedBlocks = 1U << 17;
  reserve_large(pool_, kReservedBlocks);
  used_.reserve(kReservedBlocks);
  free_.reserve(kReservedBlocks);
  rehash(std::max(slots_.size(), kReservedBlocks / 4));
}

void BlockedCells::clear() {
  if (slots_.empty()) rehash(kMostLookUps);
  std::ranges::fill(slots_, 0);
  pool_.assign(1, {});
  used_.assign(1, 0);
  free_.clear();
}

void BlockedCells::rehash(std::size_t slots) {
  const std::vector<std::uint64_t> old = std::move(slots_);
  slots_.assign(slots, 0);
  shift_ = 64 - std::countr_zero(slots);
  for (const std::uint64_t entry : old) {
    if (entry != 0) slots_[slot_of(tag_in(entry))] = entry;
  }
}

std::uint32_t BlockedCells::take_block() {
  if (free_.empty()) {
    pool_.emplace_back();
    used_.emplace_back();
    return static_cast<std::uint32_t>(pool_.size() - 1);
  }
  const std::uint32_t block = free_.back();
  free_.pop_back();
  return block;
}

std::int32_t BlockedCells::insert(CellKey key, std::int32_t cell) {
  if (kSlotsPerBlock * (pool_.size() - free_.size()) > slots_.size()) rehash(2 * slots_.size());
  const std::uint32_t tag = tag_of(key);
  std::uint64_t& entry = slots_[slot_of(tag)];
  if (entry == 0) entry = std::uint64_t{tag} << 32 | take_block();
  std::int32_t& place = pool_[block_in(entry)][place_in_block(key)];
  if (place != kNoCell) return place;
  ++used_[block_in(entry)];
  return place = cell;
}

// Along each axis they lie in at most two blocks.
std::size_t BlockedCells::find_around(CellKey key, std::array<std::pair<int, std::int32_t>, 27>& found) const {
  const FourInts centre = key.centre_from(FourInts{});
  const CellKey low(key.level(), centre - 2);
  const std::array tags = {tag_of(low), tag_of(CellKey(key.level(), centre + 2))};
  std::array<const std::int32_t*, 8> blocks{};
  for (std::uint32_t corner = 0; corner < blocks.size(); ++corner) {
    const std::uint32_t from_high =
        (corner & 1) * 1023 | (corner >> 1 & 1) * (1023 << 10) | (corner >> 2) * (511 << 20);
    blocks[corner] = place_of((tags[0] & ~from_high) | (tags[1] & from_high), 0);
  }

  const std::size_t first = place_in_block(low);
  std::size_t count = 0;
  for (int k = 0; k < 3; ++k) {
    for (int j = 0; j < 3; ++j) {
      for (int i = 0; i < 3; ++i) {
        const std::size_t x = (first & 3) + i;
        const std::size_t y = (first >> 2 & 3) + j;
        const std::size_t z = (first >> 4) + k;
        const std::int32_t cell = blocks[x >> 2 | y >> 2 << 1 | z >> 2 << 2][(x & 3) | (y & 3) << 2 | (z & 3) << 4];
        found[count] = {i + 3 * j + 9 * k, cell};
        count += static_cast<std::size_t>(cell != kNoCell);
      }
    }
  }
  return count;
}

void BlockedCells::erase(CellKey key) {
  std::size_t hole = slot_of(tag_of(key));
  const std::uint32_t block = block_in(slots_[hole]);
  pool_[block][place_in_block(key)] = kNoCell;
  if (--used_[block] > 0) return;
  free_.push_back(block);
  // Entries that had to pass the hole move up, so that no search stops short of them.
  const std::size_t mask = slots_.size() - 1;
  for (std::size_t slot = (hole + 1) & mask; slots_[slot] != 0; slot = (slot + 1) & mask) {
    if (((slot - home_of(tag_in(slots_[slot]))) & mask) < ((slot - hole) & mask)) continue;
    slots_[std::exchange(hole, slot)] = slots_[slot];
  }
  slots_[hole] = 0;
}

}  // namespace tharsis
