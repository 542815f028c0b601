#include "mapping/dense_map.hpp"

#include <algorithm>

#include "mapping/range_image.hpp"

namespace tharsis::mapping {
namespace {

using Mean = DenseMap::Mean;

constexpr std::size_t kStretchScans = 20;
constexpr std::size_t kScansPerView = 4;
/// Points are judged in blocks, so that those out of a view's reach cost nothing.
constexpr float kBlockM = 8;

/// Range noise spills a few points over into the voxels in front of and behind a surface. Each would count as much
/// as the surface's own. Noise does not grow with the voxel, so neither does the reach.
bool is_spill(const Voxels<Mean>& means, const Voxels<Mean>::Entry& entry, float voxel_m) {
  const float reach_m = std::clamp(0.75F * voxel_m, 0.06F, 0.08F);
  for (int side = 0; side < 6; ++side) {
    const Mean* other = means.find(entry.voxel + (side < 3 ? 1 : -1) * Eigen::Vector3i::Unit(side % 3));
    if (other != nullptr && other->count >= 2 * entry.value.count + 2 &&
        std::abs(other->position[side % 3] - entry.value.position[side % 3]) < reach_m) {
      return true;
    }
  }
  return false;
}

}  // namespace

void DenseMap::add(std::size_t scan, const Pose& T_odom_lidar, const Cloud& points) {
  if (points.points.empty()) return;
  // On the final grid, so that a stretch that needs no correction keeps its voxels.
  if (open_scans_.empty()) T_odom_stretch_.position = (T_odom_lidar.position / voxel_m_).array().round() * voxel_m_;
  open_scans_.emplace_back(scan, T_odom_lidar);
  has_intensities_ = has_intensities_ || !points.intensities.empty();
  const Eigen::Isometry3f T_stretch_lidar = (T_odom_stretch_.inverse() * T_odom_lidar).isometry().cast<float>();
  const auto per_m = static_cast<float>(1 / voxel_m_);
  for (std::size_t i = 0; i < points.points.size(); ++i) {
    const Eigen::Vector3f position = T_stretch_lidar * points.points[i];
    open_[voxel_of(position * per_m)].add({position, points.intensities.empty() ? 0 : points.intensities[i], 1});
  }
  if (scan_by_scan_ || open_scans_.size() >= kStretchScans) end_stretch();

  if (keeps_moving_ || (!views_.empty() && scan < views_.back().scan + kScansPerView)) return;
  const RangeImage::Returns returns = RangeImage::returns_of(points.points);
  views_.push_back({scan, returns.first_row, spool_.put(returns.ranges_cm)});
}

void DenseMap::end_stretch() {
  if (open_scans_.empty()) return;
  std::vector<Mean> means;
  means.reserve(open_.entries().size());
  for (const auto& entry : open_.entries()) means.push_back(entry.value);
  const auto& [scan, T_odom_lidar] = open_scans_[open_scans_.size() / 2];
  stretches_.push_back({scan, T_odom_lidar.inverse() * T_odom_stretch_, spool_.put(means)});
  open_scans_.clear();
  open_.clear();
}

std::vector<Mean> DenseMap::merge(std::span<const Pose> poses) const {
  Voxels<Mean> merged;
  for (const Stretch& stretch : stretches_) {
    const Eigen::Isometry3d T_map_stretch = (poses[stretch.scan] * stretch.T_lidar_stretch).isometry();
    for (Mean mean : spool_.get<Mean>(stretch.means)) {
      const Eigen::Vector3d position = T_map_stretch * mean.position.cast<double>();
      mean.position = position.cast<float>();
      merged[voxel_of((position / voxel_m_).cast<float>())].add(mean);
    }
  }
  std::vector<Mean> means;
  for (const auto& entry : merged.entries()) {
    if (!is_spill(merged, entry, static_cast<float>(voxel_m_))) means.push_back(entry.value);
  }
  return means;
}

// A point was on something that moved if other scans looked through its place more often than they found it taken.
void DenseMap::remove_moving(std::span<const Pose> poses, std::vector<Mean>& means) const {
  struct Votes {
    Mean mean;
    std::uint32_t free = 0;
    std::uint32_t occupied = 0;
  };
  Voxels<std::vector<Votes>> blocks;
  for (const Mean& mean : means) blocks[voxel_of(mean.position / kBlockM)].push_back({mean});
  means.clear();

  for (const View& view : views_) {
    const RangeImage image({view.first_row, spool_.get<std::uint16_t>(view.ranges)});
    const Eigen::Isometry3f T_lidar_map = poses[view.scan].inverse().isometry().cast<float>();
    for (const auto& entry : blocks.entries()) {
      const Eigen::Vector3f centre = (entry.voxel.cast<float>().array() + 0.5F) * kBlockM;
      if ((T_lidar_map * centre).norm() > RangeImage::kReachM + kBlockM / 2) continue;
      for (Votes& votes : blocks[entry.voxel]) {
        const RangeImage::Verdict verdict = image.judge(T_lidar_map * votes.mean.position);
        votes.free += verdict == RangeImage::Verdict::kFree ? 1 : 0;
        votes.occupied += verdict == RangeImage::Verdict::kOccupied ? 1 : 0;
      }
    }
  }
  for (const auto& [voxel, block] : blocks.entries()) {
    for (const Votes& votes : block) {
      if (votes.free < 2 || votes.free <= votes.occupied) means.push_back(votes.mean);
    }
  }
}

Cloud DenseMap::assemble(std::span<const Pose> poses) {
  end_stretch();
  std::vector<Mean> means = merge(poses);
  if (!keeps_moving_) remove_moving(poses, means);
  Cloud cloud;
  for (const Mean& mean : means) {
    cloud.points.push_back(mean.position);
    if (has_intensities_) cloud.intensities.push_back(mean.intensity);
  }
  return cloud;
}

}  // namespace tharsis::mapping
