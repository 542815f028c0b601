#pragma once

#include <span>

#include "mapping/submap.hpp"
#include "mapping/voxels.hpp"

namespace tharsis::mapping {

/// A submap that is ready for look-ups. The submap must outlive it.
class Target {
 public:
  explicit Target(const Submap& submap) : submap_(&submap) {
    for (const Patch& patch : submap.patches) {
      cells_[patch.level][voxel_of(patch.mean / submap.cell_m(patch.level))] = &patch;
    }
  }

  const Submap& submap() const { return *submap_; }

  /// The finest plane or pole whose cell holds the point, or null.
  const Patch* surface_at(const Eigen::Vector3f& point) const {
    Eigen::Vector3i voxel = voxel_of(point / submap_->finest_cell_m);
    for (const Voxels<const Patch*>& cells : cells_) {
      const Patch* const* found = cells.find(voxel);
      if (found != nullptr && (*found)->form == Form::kBlob) return nullptr;
      if (found != nullptr && (*found)->form != Form::kSparse) return *found;
      voxel = {voxel.x() >> 1, voxel.y() >> 1, voxel.z() >> 1};
    }
    return nullptr;
  }

  /// Visits the patches of the eight cells of a level that are nearest to the point.
  template <class Visit>
  void for_each_near(const Eigen::Vector3f& point, int level, const Visit& visit) const {
    const Eigen::Vector3i first = voxel_of(point.array() / submap_->cell_m(level) - 0.5F);
    for (int corner = 0; corner < 8; ++corner) {
      const Patch* const* found = cells_[level].find(first + Eigen::Vector3i(corner & 1, corner >> 1 & 1, corner >> 2));
      if (found != nullptr) visit(**found);
    }
  }

 private:
  const Submap* submap_;
  std::array<Voxels<const Patch*>, Submap::kLevels> cells_;
};

}  // namespace tharsis::mapping
