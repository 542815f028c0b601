#include "surfel/blocked_cells.hpp"

#include <bit>
#include <stdexcept>
#include <utility>

namespace tharsis {
namespace {

constexpr std::size_t kFirstSlots = 1U << 15;
constexpr std::size_t kSlotsPerBlock = 3;

}  // namespace

BlockedCells::BlockedCells() {
  // Growing would stall a scan, and pages that are never touched cost no memory.
  constexpr std::size_t kReservedBlocks = 128'000;
  pool_.reserve(kReservedBlocks);
  used_.reserve(kReservedBlocks);
  free_.reserve(kReservedBlocks);
  clear();
}

void BlockedCells::clear() {
  slots_.clear();
  rehash(kFirstSlots);
  pool_.assign(1, {});
  used_.assign(1, 0);
  free_.clear();
}

void BlockedCells::rehash(std::size_t slots) {
  const std::vector<std::uint64_t> old = slots_;
  slots_.assign(slots, 0);
  shift_ = 64 - std::countr_zero(slots);
  for (const std::uint64_t entry : old) {
    if (entry != 0) slots_[slot_of(entry >> kIndexBits)] = entry;
  }
}

std::uint32_t BlockedCells::take_block() {
  if (free_.empty()) {
    if (pool_.size() > kIndexMask) throw std::length_error("the local map is too large: raise map.coarsest_cell");
    pool_.emplace_back();
    used_.emplace_back();
    return static_cast<std::uint32_t>(pool_.size() - 1);
  }
  const std::uint32_t block = free_.back();
  free_.pop_back();
  return block;
}

void BlockedCells::insert(CellKey key, std::int32_t cell) {
  if (kSlotsPerBlock * (pool_.size() - free_.size()) > slots_.size()) rehash(2 * slots_.size());
  const std::uint64_t tag = tag_of(key);
  std::uint64_t& entry = slots_[slot_of(tag)];
  if (entry == 0) entry = tag << kIndexBits | take_block();
  pool_[entry & kIndexMask][place_in_block(key)] = cell;
  ++used_[entry & kIndexMask];
}

void BlockedCells::erase(CellKey key) {
  std::size_t hole = slot_of(tag_of(key));
  const auto block = static_cast<std::uint32_t>(slots_[hole] & kIndexMask);
  pool_[block][place_in_block(key)] = kNoCell;
  if (--used_[block] > 0) return;
  free_.push_back(block);
  // Entries that had to pass the hole move up, so that no search stops short of them.
  const std::size_t mask = slots_.size() - 1;
  for (std::size_t slot = (hole + 1) & mask; slots_[slot] != 0; slot = (slot + 1) & mask) {
    if (((slot - home_of(slots_[slot] >> kIndexBits)) & mask) < ((slot - hole) & mask)) continue;
    slots_[std::exchange(hole, slot)] = slots_[slot];
  }
  slots_[hole] = 0;
}

}  // namespace tharsis
