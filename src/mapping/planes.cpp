#include "mapping/planes.hpp"

#include <algorithm>

#include "surfel/surfel.hpp"

namespace tharsis::mapping {
namespace {

constexpr int kLevels = 4;
/// Three points define a plane. With these, its variance is known to about a half.
constexpr float kLeastPoints = 12;
/// Of the variance across a plane to the lesser one along it.
constexpr float kFlatRatio = 0.25F;
/// Of a full cell's variance. A narrower patch is a scan line, or a sliver that a corner of the cell cuts off.
constexpr float kLeastWidth = 0.1F;
/// A larger plane stands for its parts if its variance is at most this many times theirs.
constexpr float kMergeRatio = 1.15F;
/// No LiDAR's ranges are better than 5 mm.
constexpr float kLeastVarianceM2 = 2.5e-5F;

struct Patch {
  /// In the next level.
  std::uint32_t parent = 0;
  bool flat = false;
  Plane plane;
  /// Over its flat children.
  float child_points = 0;
  float child_squares_m2 = 0;
  std::int32_t chosen = Planes::kNone;
};

std::vector<Patch> patches_of(const Voxels<Moments>& cells, float cell_m) {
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
    Patch& patch = patches[filled[row]];
    patch.flat = variance_m2 < kFlatRatio * axes.variances[1] && axes.variances[1] > kLeastWidth * cell_m * cell_m / 12;
    patch.plane.mean = voxel.cast<double>() * cell_m + moments.mean().cast<double>();
    patch.plane.axes << axes.normal.transpose(), axes.long_axis.transpose(),
        axes.normal.cross(axes.long_axis).transpose();
    patch.plane.information = 1 / variance_m2;
  }
  return patches;
}

}  // namespace

void Planes::add(const Eigen::Vector3i& base, const std::vector<Eigen::Vector3f>& points) {
  const float per_m = 1 / cell_m_;
  // In two loops, so that the waits for the scattered cells overlap.
  std::vector<std::uint32_t> indices(points.size());
  for (std::size_t i = 0; i < points.size(); ++i) indices[i] = cells_.index_of(base + voxel_of(points[i] * per_m));
  for (std::size_t i = 0; i < points.size(); ++i) {
    const Eigen::Vector3f local = points[i] - voxel_of(points[i] * per_m).cast<float>() * cell_m_;
    cells_.at(indices[i]).add(local.x(), local.y(), local.z(), 0);
  }
}

void Planes::fit() {
  std::vector<std::vector<Patch>> levels{patches_of(cells_, cell_m_)};
  Voxels<Moments> coarser;
  for (int level = 1; level < kLevels; ++level) {
    const Voxels<Moments>& children = level == 1 ? cells_ : coarser;
    const float child_m = cell_m_ * static_cast<float>(1 << (level - 1));
    Voxels<Moments> parents;
    for (std::size_t i = 0; i < children.entries().size(); ++i) {
      const auto& [voxel, moments] = children.entries()[i];
      const std::uint32_t parent = levels.back()[i].parent = parents.index_of(parent_of(voxel));
      parents.at(parent) += moments.shifted((voxel - 2 * parent_of(voxel)).cast<float>() * child_m);
    }
    std::vector<Patch> patches = patches_of(parents, 2 * child_m);
    for (std::size_t i = 0; i < children.entries().size(); ++i) {
      const Patch& child = levels.back()[i];
      if (!child.flat) continue;
      patches[child.parent].child_points += children.entries()[i].value.count();
      patches[child.parent].child_squares_m2 += children.entries()[i].value.count() / child.plane.information;
    }
    for (std::size_t i = 0; level == 1 && i < patches.size(); ++i) {
      const auto& [voxel, moments] = parents.entries()[i];
      if (patches[i].flat) spreads_[voxel] = {1 / std::sqrt(patches[i].plane.information), moments.count()};
    }
    levels.push_back(std::move(patches));
    coarser = std::move(parents);
  }

  for (int level = kLevels - 1; level >= 0; --level) {
    for (Patch& patch : levels[level]) {
      if (level + 1 < kLevels) patch.chosen = levels[level + 1][patch.parent].chosen;
      if (patch.chosen != kNone || !patch.flat) continue;
      if (patch.child_points > kMergeRatio * patch.child_squares_m2 * patch.plane.information) continue;
      patch.chosen = static_cast<std::int32_t>(planes.size());
      planes.insert(planes.end(), 2, patch.plane);
    }
  }
  for (const Patch& patch : levels[0]) plane_of_cell_.push_back(patch.chosen);
}

std::optional<Thickness> Planes::thickness_since(const Spreads& earlier) const {
  Thickness sum;
  double points = 0;
  for (const auto& [voxel, now] : spreads_.entries()) {
    const Spread* before = earlier.find(voxel);
    if (before == nullptr) continue;
    const double weight = std::min(now.points, before->points);
    sum = {sum.before_m + weight * before->deviation_m, sum.after_m + weight * now.deviation_m};
    points += weight;
  }
  return points > 0 ? std::optional(Thickness{sum.before_m / points, sum.after_m / points}) : std::nullopt;
}

void Planes::find(const Eigen::Vector3i& base, const Eigen::Vector3f& sensor,
                  const std::vector<Eigen::Vector3f>& points, std::vector<std::int32_t>& indices) const {
  const float per_m = 1 / cell_m_;
  indices.resize(points.size());
  for (std::size_t i = 0; i < points.size(); ++i) {
    const std::optional<std::uint32_t> cell = cells_.find_index(base + voxel_of(points[i] * per_m));
    indices[i] = cell ? plane_of_cell_[*cell] : kNone;
  }
  for (std::size_t i = 0; i < points.size(); ++i) {
    if (indices[i] != kNone && planes[indices[i]].axes.row(0).dot(points[i] - sensor) > 0) ++indices[i];
  }
}

}  // namespace tharsis::mapping
