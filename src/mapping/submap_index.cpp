#include "mapping/submap_index.hpp"

namespace tharsis::mapping {

SubmapIndex::SubmapIndex(const Submap& submap) : submap_(&submap) {
  surfels_.reserve(submap.records.size() + 1);
  surfels_.emplace_back();
  for (const SurfelRecord& record : submap.records) {
    const Eigen::Vector3i voxel = voxel_of(record.mean / submap.cell_m(record.level));
    cells_.insert(key_of(record.level, voxel), static_cast<std::int32_t>(surfels_.size()));
    surfels_.push_back(surfel_of(record, (submap.middle().position - record.mean).normalized()));
  }
}

std::int32_t SubmapIndex::surface_at(const Eigen::Vector3f& point) const {
  Eigen::Vector3i voxel = voxel_of(point / submap_->finest_cell_m);
  for (int level = 0; level < Submap::kLevels; ++level, voxel = parent_of(voxel)) {
    const std::int32_t cell = cells_.find(key_of(level, voxel));
    if (surfels_[cell].shape == Shape::kVolume) return kNoCell;
    if (surfels_[cell].shape != Shape::kInvalid) return cell;
  }
  return kNoCell;
}

}  // namespace tharsis::mapping
