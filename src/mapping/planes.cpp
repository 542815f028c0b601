#include "mapping/planes.hpp"

#include <algorithm>

#include "surfel/surfel.hpp"

namespace tharsis::mapping {
namespace {

/// Ten times a LiDAR's range noise, so that a wall in it is flat. Each further level doubles it.
constexpr float kFinestCellM = 0.3F;
constexpr int kLevels = 4;
/// Three points define a plane. With these, its variance is known to about a half.
constexpr float kLeastPoints = 12;
/// Of the variance across a plane to the lesser one along it: it is at least twice as wide as it is thick.
constexpr float kFlatRatio = 0.25F;
/// Of a full cell's variance: a third of its side. A narrower patch is a scan line, or a sliver in a corner of the
/// cell.
constexpr float kLeastWidth = 0.1F;
/// A larger plane stands for its parts if its variance exceeds theirs by no more than that of 100 points scatters.
constexpr float kMergeRatio = 1.15F;
/// No LiDAR's ranges are better than 5 mm.
constexpr float kLeastVarianceM2 = 2.5e-5F;

struct Patch {
  /// In the next level.
  std::uint32_t parent = 0;
  /// Among the flat cells of all levels.
  std::int32_t flat = Planes::kNone;
  /// Over its flat children.
  float child_points = 0;
  float child_squares_m2 = 0;
  std::int32_t chosen = Planes::kNone;
};

/// Adds to `flats`.
std::vector<Patch> patches_of(const Voxels<Moments>& cells, float cell_m, std::vector<Plane>& flats) {
  std::vector<std::size_t> filled;
  for (std::size_t i = 0; i < cells.entries().size(); ++i) {
    if (cells.entries()[i].value.count() >= kLeastPoints) filled.push_back(i);
  }
  EigenColumns table;
  table.resize(filled.size());
  for (std::size_t row = 0; row < filled.size(); ++row) {
    table.set<6>(row, EigenField::kMatrix, cells.entries()[filled[row]].value.covariance().data());
  }
  decompose_symmetric(table);

  std::vector<Patch> patches(cells.entries().size());
  for (std::size_t row = 0; row < filled.size(); ++row) {
    const auto& [voxel, moments] = cells.entries()[filled[row]];
    const Axes axes(table, row);
    const float variance_m2 = std::max(axes.variances[0] * moments.count() / (moments.count() - 3), kLeastVarianceM2);
    if (axes.variances[1] <= std::max(variance_m2 / kFlatRatio, kLeastWidth * cell_m * cell_m / 12)) continue;
    patches[filled[row]].flat = static_cast<std::int32_t>(flats.size());
    Plane& plane = flats.emplace_back();
    plane.mean = voxel.cast<double>() * cell_m + moments.mean().cast<double>();
    plane.axes << axes.normal.transpose(), axes.long_axis.transpose(), axes.normal.cross(axes.long_axis).transpose();
    plane.variance_m2 = variance_m2;
  }
  return patches;
}

}  // namespace

std::vector<std::uint32_t> PlaneFinder::add(const Eigen::Vector3d& origin, const std::vector<Eigen::Vector3f>& points) {
  const Eigen::Vector3i base = voxel_of((origin / kFinestCellM).cast<float>());
  const Eigen::Vector3f shift = (origin - base.cast<double>() * kFinestCellM).cast<float>();
  std::vector<Eigen::Vector3i> voxels(points.size());
  std::vector<std::uint32_t> cells(points.size());
  // In loops of their own, so that the waits for the scattered cells overlap.
  for (std::size_t i = 0; i < points.size(); ++i) voxels[i] = voxel_of((points[i] + shift) * (1 / kFinestCellM));
  for (std::size_t i = 0; i < points.size(); ++i) cells[i] = cells_.index_of(base + voxels[i]);
  for (std::size_t i = 0; i < points.size(); ++i) {
    const Eigen::Vector3f local = points[i] + shift - voxels[i].cast<float>() * kFinestCellM;
    cells_.at(cells[i]).add(local.x(), local.y(), local.z(), 0);
  }
  return cells;
}

Planes PlaneFinder::fit() const {
  Planes planes;
  std::vector<Plane> flats;
  std::vector<std::vector<Patch>> levels{patches_of(cells_, kFinestCellM, flats)};
  Voxels<Moments> coarser;
  for (int level = 1; level < kLevels; ++level) {
    const Voxels<Moments>& children = level == 1 ? cells_ : coarser;
    const float child_m = kFinestCellM * static_cast<float>(1 << (level - 1));
    Voxels<Moments> parents;
    for (std::size_t i = 0; i < children.entries().size(); ++i) {
      const auto& [voxel, moments] = children.entries()[i];
      const std::uint32_t parent = levels.back()[i].parent = parents.index_of(parent_of(voxel));
      parents.at(parent) += moments.shifted((voxel - 2 * parent_of(voxel)).cast<float>() * child_m);
    }
    std::vector<Patch> patches = patches_of(parents, 2 * child_m, flats);
    for (std::size_t i = 0; i < children.entries().size(); ++i) {
      const Patch& child = levels.back()[i];
      if (child.flat == Planes::kNone) continue;
      patches[child.parent].child_points += children.entries()[i].value.count();
      patches[child.parent].child_squares_m2 += children.entries()[i].value.count() * flats[child.flat].variance_m2;
    }
    levels.push_back(std::move(patches));
    coarser = std::move(parents);
  }

  for (int level = kLevels - 1; level >= 0; --level) {
    for (Patch& patch : levels[level]) {
      if (level + 1 < kLevels) patch.chosen = levels[level + 1][patch.parent].chosen;
      if (patch.chosen != Planes::kNone || patch.flat == Planes::kNone) continue;
      if (patch.child_points * flats[patch.flat].variance_m2 > kMergeRatio * patch.child_squares_m2) continue;
      patch.chosen = static_cast<std::int32_t>(planes.sides.size());
      planes.sides.insert(planes.sides.end(), 2, flats[patch.flat]);
    }
  }
  for (const Patch& patch : levels[0]) {
    const std::int32_t around = levels[1][patch.parent].flat;
    planes.of_cell.push_back(patch.chosen);
    planes.thickness_m.push_back(around == Planes::kNone ? 0 : std::sqrt(flats[around].variance_m2));
  }
  return planes;
}

}  // namespace tharsis::mapping
