#include "mapping/submap_builder.hpp"

#include "mapping/motion.hpp"
#include "mapping/place.hpp"
#include "mapping/registration.hpp"
#include "surfel/eigen_kernel.hpp"

namespace tharsis::mapping {
namespace {

using Cell = SubmapBuilder::Cell;

constexpr float kIndoorCellM = 0.25F;
/// Further away than this many cells, the beams are too far apart to fill them. It is also a submap's length, and the
/// typical range from which a site gets cells of twice the size.
constexpr float kReachCells = 40;
constexpr float kPlacesPerSubmap = 10;
constexpr int kKeyframesAtRest = 12;

Voxels<SurfelRecord> records_of(const Voxels<Cell>& cells, int level, float cell_m) {
  std::vector<const Voxels<Cell>::Entry*> filled;
  for (const auto& entry : cells.entries()) {
    if (entry.value.moments.count() >= static_cast<float>(Options::Surfels{}.min_map_points)) filled.push_back(&entry);
  }
  EigenColumns table;
  table.resize(filled.size());
  for (std::size_t i = 0; i < filled.size(); ++i) {
    table.set<6>(i, EigenField::kMatrix, filled[i]->value.moments.covariance().data());
  }
  decompose_symmetric(table);

  Voxels<SurfelRecord> records;
  records.reserve(filled.size());
  for (std::size_t i = 0; i < filled.size(); ++i) {
    const auto& [voxel, cell] = *filled[i];
    SurfelRecord record = record_of(cell.moments, Axes(table, i), cell.view.normalized(), cell_m);
    record.mean += voxel.cast<float>() * cell_m;
    record.level = static_cast<std::uint8_t>(level);
    if (record.shape != Shape::kInvalid || level == Submap::kOutlineLevel) records[voxel] = record;
  }
  return records;
}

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

/// The direction near the sensor's z that is most nearly across the floors and along the walls.
Eigen::Vector3d up_from_planes(const Keyframe& keyframe, float cell_m) {
  Voxels<Cell> cells;
  for (const Eigen::Vector3f& point : keyframe.points) {
    const Eigen::Vector3i voxel = voxel_of(point / cell_m);
    const Eigen::Vector3f local = point - voxel.cast<float>() * cell_m;
    cells[voxel].moments.add(local.x(), local.y(), local.z(), 0);
    cells[voxel].view -= point;
  }
  const Voxels<SurfelRecord> records = records_of(cells, 0, cell_m);
  Eigen::Vector3d up = Eigen::Vector3d::UnitZ();
  for (const double reach_rad : {0.7, 0.7, 0.4, 0.4, 0.2, 0.2, 0.2}) {
    Eigen::Vector3d pull = Eigen::Vector3d::Zero();
    double weight = 1;
    for (const auto& [voxel, record] : records.entries()) {
      if (record.shape != Shape::kPlane) continue;
      const Eigen::Vector3d normal = record.axis.cast<double>();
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
  return keyframes_ < kKeyframesAtRest || !Tolerance{finest_cell_m_, 0.1}.admits(T_odom_lidar, T_odom_last_);
}

double SubmapBuilder::fullness() const {
  return path_.empty() ? 0 : static_cast<double>(path_.size() - 1) / kPlacesPerSubmap;
}

void SubmapBuilder::begin(const Keyframe& keyframe, const Pose& T_odom_lidar) {
  finest_cell_m_ = keyframe.range_m < kReachCells * kIndoorCellM ? kIndoorCellM : 2 * kIndoorCellM;
  const float plane_cell_m = std::clamp(keyframe.range_m / 5, 0.75F, 4.F);
  const Eigen::Vector3d lidar_up = keyframe.up ? *keyframe.up : up_from_planes(keyframe, plane_cell_m);
  T_odom_submap_ = T_odom_lidar * Pose{.rotation = so3::levelling(lidar_up).conjugate()};
}

void SubmapBuilder::add(const Keyframe& keyframe, const Pose& T_odom_lidar) {
  if (keyframe.points.empty()) return;
  if (keyframes_++ == 0) begin(keyframe, T_odom_lidar);
  T_odom_last_ = T_odom_lidar;
  range_sum_m_ += keyframe.range_m;
  const Pose T_submap_lidar = T_odom_submap_.inverse() * T_odom_lidar;
  const Eigen::Matrix3f rotation = T_submap_lidar.rotation.toRotationMatrix().cast<float>();
  const Eigen::Vector3f sensor = T_submap_lidar.position.cast<float>();

  const float spacing_m = kReachCells * finest_cell_m_ / kPlacesPerSubmap;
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
  std::vector<Hit> hits(keyframe.points.size());
  for (std::size_t i = 0; i < hits.size(); ++i) {
    Hit& hit = hits[i];
    const float range_m = keyframe.points[i].norm();
    hit.level = static_cast<int>(range_m > kReachCells * finest_cell_m_);
    const float cell_m = finest_cell_m_ * static_cast<float>(1 + hit.level);
    const Eigen::Vector3f ray = rotation * keyframe.points[i];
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

  std::array<Voxels<SurfelRecord>, Submap::kLevels> records;
  records[0] = records_of(cells_[0], 0, finest_cell_m_);
  Voxels<Cell> cells = cells_[1];
  add_to_parents(cells_[0], finest_cell_m_, cells);
  for (int level = 1; level < Submap::kLevels; ++level) {
    records[level] = records_of(cells, level, submap.cell_m(level));
    Voxels<Cell> parents;
    if (level + 1 < Submap::kLevels) add_to_parents(cells, submap.cell_m(level), parents);
    cells = std::move(parents);
  }
  for (int level = 0; level < Submap::kLevels; ++level) {
    for (const auto& [voxel, record] : records[level].entries()) {
      if (level > 0 || adds_to(record, records[1].find(parent_of(voxel)))) submap.records.push_back(record);
    }
  }
  submap.records.shrink_to_fit();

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
