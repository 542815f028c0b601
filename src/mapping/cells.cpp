#include "mapping/cells.hpp"

#include "surfel/shape_kernel.hpp"

#include "mapping/registration.hpp"
#include "surfel/eigen_kernel.hpp"

namespace tharsis::mapping {
namespace {

void add_to_parents(const Voxels<Cell>& children, float child_cell_m, Voxels<Cell>& parents) {
  for (const auto& [voxel, child] : children.entries()) {
    Cell& parent = parents[parent_of(voxel)];
    parent.moments += child.moments.shifted((voxel - 2 * parent_of(voxel)).cast<float>() * child_cell_m);
    parent.view += child.view;
  }
}

/// A plane that is as thin as range noise needs no finer ones.
bool adds_to(const SurfelRecord& fine, const SurfelRecord* parent) {
  if (fine.shape == Shape::kVolume) return false;
  return parent == nullptr || parent->shape != Shape::kPlane || parent->spread_m > kRangeNoiseM;
}

}  // namespace

Voxels<SurfelRecord> records_of(const Voxels<Cell>& cells, int level, float cell_m) {
  std::vector<const Voxels<Cell>::Entry*> filled;
  for (const auto& entry : cells.entries()) {
    if (entry.value.moments.count() >= static_cast<float>(Options::Surfels{}.min_map_points)) filled.push_back(&entry);
  }
  Shaper shaper;
  for (const auto* entry : filled) shaper.add(entry->value.moments, four_of(entry->value.view), cell_m);
  const std::span<const Surfel> surfels = shaper.sliding(Eigen::Vector3f::UnitZ());

  Voxels<SurfelRecord> records;
  records.reserve(filled.size());
  for (std::size_t i = 0; i < filled.size(); ++i) {
    const auto& [voxel, cell] = *filled[i];
    SurfelRecord record = record_of(cell.moments, surfels[i], shaper.axes(i), cell_m);
    record.mean += voxel.cast<float>() * cell_m;
    record.level = static_cast<std::uint8_t>(level);
    if (record.shape != Shape::kInvalid || level == Submap::kOutlineLevel) records[voxel] = record;
  }
  return records;
}

std::vector<SurfelRecord> records_of(const std::array<Voxels<Cell>, 2>& finest, float finest_cell_m) {
  std::array<Voxels<SurfelRecord>, Submap::kLevels> records;
  records[0] = records_of(finest[0], 0, finest_cell_m);
  Voxels<Cell> cells = finest[1];
  add_to_parents(finest[0], finest_cell_m, cells);
  for (int level = 1; level < Submap::kLevels; ++level) {
    const float cell_m = finest_cell_m * static_cast<float>(1 << level);
    records[level] = records_of(cells, level, cell_m);
    Voxels<Cell> parents;
    if (level + 1 < Submap::kLevels) add_to_parents(cells, cell_m, parents);
    cells = std::move(parents);
  }
  std::vector<SurfelRecord> kept;
  for (int level = 0; level < Submap::kLevels; ++level) {
    for (const auto& [voxel, record] : records[level].entries()) {
      if (level > 0 || adds_to(record, records[1].find(parent_of(voxel)))) kept.push_back(record);
    }
  }
  kept.shrink_to_fit();
  return kept;
}

}  // namespace tharsis::mapping
