#pragma once

#include <array>

#include "mapping/submap.hpp"
#include "mapping/voxels.hpp"

namespace tharsis::mapping {

/// The points of a voxel.
struct Cell {
  /// Around its lowest corner.
  Moments moments;
  /// The sum of the directions to the sensor, or zero if that is not known.
  Eigen::Vector3f view = Eigen::Vector3f::Zero();
};

inline void add_point(Voxels<Cell>& cells, float cell_m, const Eigen::Vector3f& point, const Eigen::Vector3f& view) {
  const Eigen::Vector3i voxel = voxel_of(point / cell_m);
  const Eigen::Vector3f local = point - voxel.cast<float>() * cell_m;
  Cell& cell = cells[voxel];
  cell.moments.add(local.x(), local.y(), local.z(), 0);
  cell.view += view;
}

/// Of the cells that have enough points, in a frame whose z is up.
Voxels<SurfelRecord> records_of(const Voxels<Cell>& cells, int level, float cell_m);

/// All levels of a submap. Each point is in one of the two finest.
std::vector<SurfelRecord> records_of(const std::array<Voxels<Cell>, 2>& cells, float finest_cell_m);

}  // namespace tharsis::mapping
