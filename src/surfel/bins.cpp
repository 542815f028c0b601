#include "surfel/bins.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "surfel/bin_kernel.hpp"
#include "surfel/storage.hpp"

namespace tharsis {

Levels levels_of(const Options::Map& options) {
  const bool lattice = options.storage == Storage::kLattice;
  const auto finest_m = static_cast<float>(std::ldexp(options.coarsest_cell_m, 1 - options.levels));
  return {lattice, options.levels, options.cells_per_side, finest_m,
          finest_m * (lattice ? Lattice::kEdgePerCellSize : Grid::kEdgePerCellSize) / 2};
}

void Bins::make_room(std::size_t more) {
  constexpr std::size_t kSlotsPerBin = 3;
  if (size_ + more >= bins_.size()) bins_.resize(size_ + more + 1);
  if (kSlotsPerBin * (size_ + more) < slots_.size()) return;
  slots_.assign(std::bit_ceil(kSlotsPerBin * (size_ + more + 1)), {});
  shift_ = 32 - std::countr_zero(slots_.size());
  for (std::size_t i = 0; i < size_; ++i)
    slots_[slot_of(bins_[i].key.bits)] = {bins_[i].key.bits, static_cast<std::int32_t>(i)};
}

inline Bin& Bins::find_or_add(std::uint32_t key) {
  const std::size_t slot = slot_of(key);
  const auto is_new = static_cast<std::int32_t>(slots_[slot].key != key);
  const std::int32_t bin = slots_[slot].bin + is_new * static_cast<std::int32_t>(size_ + 1);
  bins_[size_] = {.moments = {}, .key = {key}};
  slots_[slot] = {key, bin};
  size_ += is_new;
  return bins_[bin];
}

void Bins::fill(const PointColumns& points, const SweepMotion& motion, const Binning& binning) {
  // Wiping the whole table is faster than finding its entries, and brings it into the cache.
  if (!slots_.empty()) std::memset(static_cast<void*>(slots_.data()), 0xFF, slots_.size() * sizeof(Slot));
  size_ = 0;
  // Only the pages that get bins are touched, which is what takes time.
  if (bins_.capacity() < points.size()) bins_.reserve(points.size() * 5 / 4);
  const Placement placement = placement_of(levels_, motion, binning.parts, binning.finest_level);
  PlacedPoints placed;
  // Whole vectors are skipped, in runs short enough that all of the sweep is still sampled.
  const std::size_t run = binning.stride > 1 ? PointColumns::kWidestVector : PlacedPoints::kCapacity;
  for (std::size_t first = 0; first < points.size(); first += run * binning.stride) {
    const std::size_t count = std::min(run, points.size() - first);
    place_points(points, first, count, placement, placed);
    make_room(count);
    for (std::size_t i = 0; i < count; ++i) {
      if (placed.keys[i] == BinKey::kOutside) continue;
      const float* offset = &placed.offsets[4 * i];
      find_or_add(placed.keys[i]).moments.add(offset[0], offset[1], offset[2], offset[3]);
    }
  }
}

void Bins::add_coarser_levels() {
  for (std::vector<std::int32_t>& members : by_level_) members.clear();
  std::size_t listed = 0;
  for (int level = 0; level + 1 < levels_.count; ++level) {
    for (; listed < size_; ++listed) by_level_[bins_[listed].key.level()].push_back(static_cast<std::int32_t>(listed));
    make_room(by_level_[level].size());
    const float half_edge_m = levels_.half_edge_m(level);
    for (const std::int32_t index : by_level_[level]) {
      Bin& child = bins_[index];
      const FourInts centre = child.centre();
      const FourInts up =
          levels_.lattice ? Lattice::cell_of(four_of(mean(child) / (2 * half_edge_m))) : centre >> 1 | 1;
      Bin& parent = find_or_add(BinKey::of(up[0], up[1], up[2], level + 1, child.key.part()).bits);
      parent.moments += child.moments.shifted(three_of(four_of(centre - 2 * up) * half_edge_m));
      child.parent = static_cast<std::int32_t>(&parent - bins_.data());
    }
  }
}

}  // namespace tharsis
