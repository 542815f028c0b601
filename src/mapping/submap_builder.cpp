#include "mapping/submap_builder.hpp"

#include "mapping/motion.hpp"
#include "mapping/place.hpp"
#include "mapping/vertical.hpp"

namespace tharsis::mapping {
namespace {

constexpr float kIndoorCellM = 0.25F;
/// Further away than this many cells, the beams are too far apart to fill them. It is also a submap's length, and the
/// typical range from which a site gets cells of twice the size.
constexpr float kReachCells = 40;
constexpr float kPlacesPerSubmap = 10;
constexpr int kKeyframesAtRest = 12;

}  // namespace

bool SubmapBuilder::wants(const Pose& T_odom_lidar) const {
  return keyframes_ < kKeyframesAtRest || !Tolerance{finest_cell_m_, 0.1}.admits(T_odom_lidar, T_odom_last_);
}

double SubmapBuilder::fullness() const {
  return path_.empty() ? 0 : static_cast<double>(path_.size() - 1) / kPlacesPerSubmap;
}

void SubmapBuilder::begin(const Keyframe& keyframe, const Pose& T_odom_lidar) {
  finest_cell_m_ = keyframe.range_m < kReachCells * kIndoorCellM ? kIndoorCellM : 2 * kIndoorCellM;
  const Eigen::Vector3d lidar_up =
      keyframe.up ? *keyframe.up : up_from_planes(plane_normals(keyframe), Eigen::Vector3d::UnitZ());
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

  submap.records = records_of(cells_, finest_cell_m_);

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
