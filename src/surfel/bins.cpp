#include "surfel/bins.hpp"

#include "surfel/bin_kernel.hpp"
#include "surfel/storage.hpp"

namespace tharsis {

Levels levels_of(const Options::Map& options) {
  const bool lattice = options.storage == Storage::kLattice;
  const auto finest_m = static_cast<float>(std::ldexp(options.coarsest_cell_m, 1 - options.levels));
  return {lattice, options.levels, options.cells_per_side, finest_m,
          finest_m * (lattice ? Lattice::kEdgePerCellSize : Grid::kEdgePerCellSize) / 2};
}

inline std::int32_t Bins::find_or_add(std::uint32_t key) {
  const auto [entry, added] = index_.try_emplace(key, static_cast<std::int32_t>(bins_.size()));
  if (added) bins_.push_back({.moments = {}, .key = {key}});
  return entry->second;
}

void Bins::fill(const PointColumns& points, const SweepMotion& motion, const Binning& binning) {
  bins_.clear();
  index_.clear();
  const Placement placement{levels_,       motion.coefficients[0].data(), motion.terms, motion.middle_s, motion.phase_per_s,
                            binning.parts, std::min(binning.finest_level, levels_.count - 1)};
  PlacedPoints placed;
  for (std::size_t first = 0; first < points.size(); first += PlacedPoints::kCapacity) {
    const std::size_t count = std::min(PlacedPoints::kCapacity, points.size() - first);
    place_points(points, first, count, placement, placed);
    for (std::size_t i = 0; i < count; i += binning.stride) {
      if (placed.keys[i] == BinKey::kOutside) continue;
      const float* offset = &placed.offsets[4 * i];
      bins_[find_or_add(placed.keys[i])].moments.add(offset[0], offset[1], offset[2], offset[3]);
    }
  }
}

void Bins::add_coarser_levels() {
  for (int level = 0; level + 1 < levels_.count; ++level) {
    const float half_edge_m = levels_.half_edge_m(level);
    const std::size_t size = bins_.size();
    for (std::size_t i = 0; i < size; ++i) {
      if (bins_[i].key.level() != level) continue;
      const Bin child = bins_[i];
      const Eigen::Vector3i centre = child.centre();
      const Eigen::Vector3i up = levels_.lattice ? Lattice::cell_of(mean(child) / (2 * half_edge_m))
                                                 : Eigen::Vector3i(centre.unaryExpr([](int c) { return c >> 1 | 1; }));
      const std::int32_t parent = find_or_add(BinKey::of(up.x(), up.y(), up.z(), level + 1, child.key.part()).bits);
      bins_[parent].moments += child.moments.shifted((centre - 2 * up).cast<float>() * half_edge_m);
      bins_[i].parent = parent;
    }
  }
}

}  // namespace tharsis
