#include "mapping/corroboration.hpp"

#include <algorithm>

namespace tharsis::mapping {
namespace {

/// A crossing of corridors has four walls, and a room with its corridor six.
constexpr std::size_t kUniqueThings = 7;
/// All but one or two of the 60 columns that are in reach indoors. A door or a cupboard out of place costs more.
constexpr double kWholeOverlap = 0.97;

}  // namespace

bool Corroboration::Thing::holds(const Eigen::Vector3d& point, double cell_m) const {
  return (is_wall ? std::abs(axis.dot(point - position)) : axis.cross(point - position).norm()) < cell_m;
}

bool Corroboration::suffices(const Submap& query, const Pose& T_map_query, const SubmapIndex& nearest,
                             const Share& overlap) {
  const Pose moved = T_odom_query_.inverse() * query.pose;
  const Tolerance tolerance = kSamePlace + drift_over(moved.position.norm(), kWorstDrift);
  if (!tolerance.admits(T_map_query_ * moved, T_map_query)) things_.clear();
  T_odom_query_ = query.pose;
  T_map_query_ = T_map_query;

  const Pose T_submap_query = nearest.submap().pose.inverse() * T_map_query;
  std::vector<Thing> confirmed;
  for (const SurfelRecord& record : query.records) {
    if (record.level != Submap::kOutlineLevel || !record.upright || !query.reaches(record.mean)) continue;
    if (!confirms(nearest, (T_submap_query * record.mean.cast<double>()).cast<float>())) continue;
    const bool is_wall = record.shape == Shape::kPlane;
    const Eigen::Vector3d axis = is_wall ? Eigen::Vector3d(record.axis.cast<double>()) : Eigen::Vector3d::UnitZ();
    confirmed.push_back({query.pose * record.mean.cast<double>(), query.pose.rotation * axis, is_wall});
  }

  // The largest first, so that a door frame counts as a part of its wall.
  const auto is_in = [&](const Thing& whole) {
    return [&query, whole](const Thing& part) { return whole.holds(part.position, query.cell_m()); };
  };
  for (const Thing& known : things_) std::erase_if(confirmed, is_in(known));
  while (!confirmed.empty() && things_.size() < kUniqueThings) {
    const auto parts = [&](const Thing& whole) { return std::ranges::count_if(confirmed, is_in(whole)); };
    things_.push_back(std::ranges::max(confirmed, {}, parts));
    std::erase_if(confirmed, is_in(things_.back()));
  }
  return things_.size() >= kUniqueThings || overlap.reaches(kWholeOverlap);
}

}  // namespace tharsis::mapping
