#include "mapping/submap_builder.hpp"

#include <numeric>

#include "mapping/motion.hpp"
#include "mapping/place.hpp"
#include "surfel/eigen_kernel.hpp"

namespace tharsis::mapping {
namespace {

using Cell = SubmapBuilder::Cell;

/// Sites with a longer typical range get cells of twice the size.
constexpr float kIndoorRangeM = 12;
constexpr float kIndoorCellM = 0.25F;
constexpr float kFinestReachCells = 40;
/// In finest cells.
constexpr float kPlaceSpacing = 4;
constexpr double kPlacesPerSubmap = 10;
constexpr int kKeyframesAtRest = 12;
constexpr float kLeastPoints = 3;
constexpr float kLeastShapePoints = 6;

struct Shape {
  Eigen::Vector3f deviations;  // Ascending.
  Eigen::Vector3f normal;
  Eigen::Vector3f long_axis;
};

Shape shape_at(const EigenColumns& table, std::size_t row) {
  Shape shape;
  table.get<3>(row, EigenField::kValues, shape.deviations.data());
  table.get<3>(row, EigenField::kNormal, shape.normal.data());
  table.get<3>(row, EigenField::kLongAxis, shape.long_axis.data());
  shape.deviations = shape.deviations.cwiseMax(0).cwiseSqrt();
  return shape;
}

// Points that fill a cell deviate by 0.29 of its edge.
Patch patch_of(const Cell& cell, const Shape& shape, float cell_m) {
  const Eigen::Vector3f& deviations = shape.deviations;
  Patch patch;
  patch.upright = cell.moments.covariance()[5] > 0.12F * 0.12F * cell_m * cell_m;
  patch.spread_m = deviations.norm() / std::sqrt(3.F);
  if (cell.moments.count() < kLeastShapePoints) return patch;
  if (deviations[1] > 0.14F * cell_m && deviations[0] < std::min(0.4F * deviations[1], 0.03F + 0.03F * cell_m)) {
    patch.form = Form::kPlane;
    patch.axis = shape.normal.dot(cell.view) < 0 ? -shape.normal : shape.normal;
    patch.spread_m = deviations[0];
    patch.upright = patch.upright && std::abs(patch.axis.z()) < 0.7F;
  } else if (deviations[1] > 0.45F * deviations[2]) {
    patch.form = Form::kBlob;
  } else if (std::abs(shape.long_axis.z()) > 0.85F) {  // A line that lies is a single scan line.
    patch.form = Form::kPole;
    patch.axis = shape.long_axis;
    patch.spread_m = deviations[1];
  }
  return patch;
}

Voxels<Patch> patches_of(const Voxels<Cell>& cells, int level, float cell_m) {
  const float least_points = level == Submap::kOutlineLevel ? kLeastPoints : kLeastShapePoints;
  std::vector<const Voxels<Cell>::Entry*> filled;
  for (const auto& entry : cells.entries()) {
    if (entry.value.moments.count() >= least_points) filled.push_back(&entry);
  }
  EigenColumns table;
  table.resize(filled.size());
  for (std::size_t i = 0; i < filled.size(); ++i) {
    table.set<6>(i, EigenField::kMatrix, filled[i]->value.moments.covariance().data());
  }
  decompose_symmetric(table);

  Voxels<Patch> patches;
  patches.reserve(filled.size());
  for (std::size_t i = 0; i < filled.size(); ++i) {
    Patch patch = patch_of(filled[i]->value, shape_at(table, i), cell_m);
    patch.mean = filled[i]->voxel.cast<float>() * cell_m + filled[i]->value.moments.mean();
    patch.level = static_cast<std::uint8_t>(level);
    if (patch.form != Form::kSparse || level == Submap::kOutlineLevel) patches[filled[i]->voxel] = patch;
  }
  return patches;
}

Eigen::Vector3i parent_of(const Eigen::Vector3i& voxel) { return {voxel.x() >> 1, voxel.y() >> 1, voxel.z() >> 1}; }

void add_to_parents(const Voxels<Cell>& children, float child_cell_m, Voxels<Cell>& parents) {
  for (const auto& [voxel, child] : children.entries()) {
    Cell& parent = parents[parent_of(voxel)];
    parent.moments += child.moments.shifted((voxel - 2 * parent_of(voxel)).cast<float>() * child_cell_m);
    parent.view += child.view;
  }
}

bool adds_to(const Patch& fine, const Patch* parent) {
  if (fine.form == Form::kBlob) return false;
  return parent == nullptr || parent->form != Form::kPlane || parent->spread_m > 1.3F * fine.spread_m + 0.01F;
}

/// The direction near `guess` that is most nearly across the floors and along the walls.
Eigen::Vector3d up_from_planes(const Sample& sample, float cell_m, const Eigen::Vector3d& guess) {
  Voxels<Cell> cells;
  for (const Eigen::Vector3f& point : sample.points) {
    const Eigen::Vector3i voxel = voxel_of(point / cell_m);
    const Eigen::Vector3f local = point - voxel.cast<float>() * cell_m;
    cells[voxel].moments.add(local.x(), local.y(), local.z(), 0);
  }
  const Voxels<Patch> patches = patches_of(cells, 0, cell_m);
  Eigen::Vector3d up = guess;
  for (const double reach_rad : {0.7, 0.7, 0.4, 0.4, 0.2, 0.2, 0.2}) {
    Eigen::Vector3d pull = Eigen::Vector3d::Zero();
    double weight = 1;
    for (const auto& [voxel, patch] : patches.entries()) {
      if (patch.form != Form::kPlane) continue;
      const Eigen::Vector3d normal = patch.axis.cast<double>();
      const double along = normal.dot(up);
      const bool is_floor = std::abs(along) > std::cos(reach_rad);
      if (!is_floor && std::abs(along) > std::sin(reach_rad)) continue;
      pull += (is_floor ? along : -along) * (normal - along * up);
      weight += 1;
    }
    up = (up + pull / weight).normalized();
  }
  return up;
}

}  // namespace

bool SubmapBuilder::wants(const Pose& T_odom_lidar) const {
  return keyframes_ < kKeyframesAtRest || !Tolerance{0.8 * finest_cell_m_, 0.1}.admits(T_odom_lidar, T_odom_last_);
}

double SubmapBuilder::fullness() const {
  return path_.empty() ? 0 : static_cast<double>(path_.size() - 1) / kPlacesPerSubmap;
}

void SubmapBuilder::begin(const Sample& sample, const Pose& T_odom_lidar, const std::optional<Eigen::Vector3d>& up) {
  finest_cell_m_ = sample.range_m < kIndoorRangeM ? kIndoorCellM : 2 * kIndoorCellM;
  const float plane_cell_m = std::clamp(sample.range_m / 5, 0.75F, 4.F);
  const Eigen::Vector3d lidar_up = up ? *up : up_from_planes(sample, plane_cell_m, Eigen::Vector3d::UnitZ());
  T_odom_submap_ = T_odom_lidar * Pose{.rotation = so3::levelling(lidar_up).conjugate()};
}

void SubmapBuilder::add(const Sample& sample, const Pose& T_odom_lidar, const std::optional<Eigen::Vector3d>& up) {
  if (sample.points.empty()) return;
  if (keyframes_++ == 0) begin(sample, T_odom_lidar, up);
  T_odom_last_ = T_odom_lidar;
  range_sum_m_ += sample.range_m;
  const Pose T_submap_lidar = T_odom_submap_.inverse() * T_odom_lidar;
  const Eigen::Matrix3f rotation = T_submap_lidar.rotation.toRotationMatrix().cast<float>();
  const Eigen::Vector3f sensor = T_submap_lidar.position.cast<float>();

  const float spacing_m = kPlaceSpacing * finest_cell_m_;
  if (path_.empty()) path_.push_back(sensor);
  while ((sensor - path_.back()).norm() >= spacing_m && fullness() < 2) {
    path_.emplace_back(path_.back() + spacing_m * (sensor - path_.back()).normalized());
  }

  // In three short loops, so that the waits for the scattered cells overlap.
  struct Hit {
    Eigen::Vector3i voxel;
    Eigen::Vector3f local;
    Eigen::Vector3f view;
    int level = 0;
    std::uint32_t cell = 0;
  };
  std::vector<Hit> hits(sample.points.size());
  for (std::size_t i = 0; i < hits.size(); ++i) {
    Hit& hit = hits[i];
    const float range_m = sample.points[i].norm();
    hit.level = static_cast<int>(range_m > kFinestReachCells * finest_cell_m_);
    const float cell_m = finest_cell_m_ * static_cast<float>(1 + hit.level);
    const Eigen::Vector3f ray = rotation * sample.points[i];
    hit.voxel = voxel_of((sensor + ray) * (1 / cell_m));
    hit.local = sensor + ray - hit.voxel.cast<float>() * cell_m;
    hit.view = ray * (-1 / range_m);
  }
  for (Hit& hit : hits) hit.cell = cells_[hit.level].index_of(hit.voxel);
  for (const Hit& hit : hits) {
    Cell& cell = cells_[hit.level].at(hit.cell);
    cell.moments.add(hit.local.x(), hit.local.y(), hit.local.z(), 0);
    cell.view += hit.view;
  }
}

Submap SubmapBuilder::build() const {
  Submap submap;
  submap.pose = T_odom_submap_;
  submap.finest_cell_m = finest_cell_m_;
  submap.range_m = static_cast<float>(range_sum_m_ / keyframes_);

  std::array<Voxels<Patch>, Submap::kLevels> patches;
  patches[0] = patches_of(cells_[0], 0, finest_cell_m_);
  Voxels<Cell> cells = cells_[1];
  add_to_parents(cells_[0], finest_cell_m_, cells);
  for (int level = 1; level < Submap::kLevels; ++level) {
    patches[level] = patches_of(cells, level, submap.cell_m(level));
    Voxels<Cell> parents;
    if (level + 1 < Submap::kLevels) add_to_parents(cells, submap.cell_m(level), parents);
    cells = std::move(parents);
  }
  for (int level = 0; level < Submap::kLevels; ++level) {
    for (const auto& [voxel, patch] : patches[level].entries()) {
      if (level > 0 || adds_to(patch, patches[1].find(parent_of(voxel)))) submap.patches.push_back(patch);
    }
  }
  submap.patches.shrink_to_fit();

  const Outline outline = outline_of(submap);
  for (const Eigen::Vector3f& position : path_) submap.places.push_back({position, describe(outline, position)});
  return submap;
}

void SubmapBuilder::clear() {
  keyframes_ = 0;
  range_sum_m_ = 0;
  path_.clear();
  for (Voxels<Cell>& cells : cells_) cells.clear();
}

}  // namespace tharsis::mapping
