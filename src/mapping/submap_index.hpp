#pragma once

#include <vector>

#include "mapping/submap.hpp"
#include "mapping/voxels.hpp"
#include "surfel/cell_index.hpp"

namespace tharsis::mapping {

/// A submap's surfels by cell, and in the form that the robust kernel reads. The submap must outlive it.
class SubmapIndex {
 public:
  explicit SubmapIndex(const Submap& submap);

  const Submap& submap() const { return *submap_; }
  /// By cell. The one at `kNoCell` is invalid. Means are in the submap's frame.
  const std::vector<Surfel>& surfels() const { return surfels_; }
  /// Not for `kNoCell`.
  const SurfelRecord& record(std::int32_t cell) const { return submap_->records[cell - 1]; }

  std::int32_t cell_at(const Eigen::Vector3f& point, int level) const {
    return cells_.find(key_of(level, voxel_of(point / submap_->cell_m(level))));
  }
  /// The finest plane or pole whose cell holds the point.
  std::int32_t surface_at(const Eigen::Vector3f& point) const;

  /// Visits those of the eight cells of a level around the point that are occupied.
  template <class Visit>
  void for_each_near(const Eigen::Vector3f& point, int level, const Visit& visit) const {
    const Eigen::Vector3i first = voxel_of(point.array() / submap_->cell_m(level) - 0.5F);
    for (int corner = 0; corner < 8; ++corner) {
      const Eigen::Vector3i voxel = first + Eigen::Vector3i(corner & 1, corner >> 1 & 1, corner >> 2);
      if (const std::int32_t cell = cells_.find(key_of(level, voxel)); cell != kNoCell) visit(cell);
    }
  }

 private:
  static CellKey key_of(int level, const Eigen::Vector3i& voxel) {
    return {level, FourInts{voxel.x(), voxel.y(), voxel.z()}};
  }

  const Submap* submap_;
  std::vector<Surfel> surfels_;
  HashedCells cells_;
};

}  // namespace tharsis::mapping
