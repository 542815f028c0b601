#include "surfel/bins.hpp"

#include <algorithm>
#include <bit>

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
  constexpr std::size_t kSlotsPerBin = 4;
  if (size_ + more < bins_.size()) return;
  bins_.resize(std::bit_ceil(size_ + more + 1));
  slots_.assign(kSlotsPerBin * bins_.size(), {});
  shift_ = 32 - std::countr_zero(slots_.size());
  for (std::size_t i = 0; i < size_; ++i) {
    std::size_t slot = first_slot(bins_[i].key.bits);
    while (slots_[slot].key != BinKey::kOutside) slot = (slot + 1) & (slots_.size() - 1);
    slots_[slot] = {bins_[i].key.bits, static_cast<std::int32_t>(i)};
    bins_[i].slot = static_cast<std::uint32_t>(slot);
  }
}

inline Bin& Bins::find_or_add(std::uint32_t key) {
  std::size_t slot = first_slot(key);
  // Zero if the slot is this key's or free: one branch that is rarely taken, instead of two that often are.
  while (std::min(slots_[slot].key ^ key, ~slots_[slot].key) != 0) slot = (slot + 1) & (slots_.size() - 1);
  const auto is_new = static_cast<std::int32_t>(slots_[slot].key != key);
  const std::int32_t bin = slots_[slot].bin + is_new * static_cast<std::int32_t>(size_);
  bins_[size_] = {.moments = {}, .key = {key}, .slot = static_cast<std::uint32_t>(slot)};
  slots_[slot] = {key, bin};
  size_ += is_new;
  return bins_[bin];
}

void Bins::fill(const PointColumns& points, const SweepMotion& motion, const Binning& binning) {
  for (const Bin& bin : all()) slots_[bin.slot] = {};
  size_ = 0;
  const Placement placement{levels_,
                            motion.coefficients[0].data(),
                            motion.terms,
                            motion.middle_s,
                            motion.phase_per_s,
                            binning.parts,
                            std::min(binning.finest_level, levels_.count - 1)};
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
      const Eigen::Vector3i centre = child.centre();
      const Eigen::Vector3i up = levels_.lattice ? Lattice::cell_of(mean(child) / (2 * half_edge_m))
                                                 : Eigen::Vector3i(centre.unaryExpr([](int c) { return c >> 1 | 1; }));
      Bin& parent = find_or_add(BinKey::of(up.x(), up.y(), up.z(), level + 1, child.key.part()).bits);
      parent.moments += child.moments.shifted((centre - 2 * up).cast<float>() * half_edge_m);
      child.parent = static_cast<std::int32_t>(&parent - bins_.data());
    }
  }
}

}  // namespace tharsis
