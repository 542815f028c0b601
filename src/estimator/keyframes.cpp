#include "estimator/keyframes.hpp"

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// The view has changed enough when the sensor has moved by a finest cell, as large as that is on average, or turned
/// this far.
constexpr double kKeyframeShare = std::numbers::sqrt2 / kCellsPerRange;
constexpr double kKeyframeTurnRad = 0.1;

}  // namespace

// One downsampled scan is a sparse map, so those of the first second all enter it. At rest, one a second does while the
// inliers are fewer than they have been there, by more than their counting noise: something has come or gone.
std::optional<double> Keyframes::offer(const SettledScan& scan, double inlier_share, LocalMap& map) {
  const Vector6d moved = scan.pose.minus(last_.pose);
  if (distance_m_ > 0) {
    if (map.insertions() > 0 && moved.head<3>().norm() < distance_m_) return std::nullopt;
    return insert(scan, map);
  }
  const Sweep& sweep = *scan.sweep;
  if (map.insertions() == 0) first_s_ = sweep.middle_s();
  const bool young = map.insertions() < kSparseMapKeyframes || !has_passed(first_s_, sweep.middle_s(), kMemoryS);
  const bool new_view = young || moved.head<3>().norm() > kKeyframeShare * sweep.typical_range_m ||
                        moved.tail<3>().norm() > kKeyframeTurnRad;
  best_inlier_share_ = new_view ? inlier_share : std::max(best_inlier_share_, inlier_share);
  const bool changed = has_passed(last_.time_s, sweep.middle_s()) &&
                       best_inlier_share_ - inlier_share > kNormalGate / std::sqrt(sweep.points.size());
  return new_view || changed ? std::optional(insert(scan, map)) : std::nullopt;
}

double Keyframes::insert(const SettledScan& scan, LocalMap& map) {
  map.follow(scan.pose.position);
  Vector6d to_origin = Vector6d::Zero();
  to_origin.head<3>() = map.local(scan.pose).position;
  const Sweep& sweep = *scan.sweep;
  const Vector6d skew = scan.motion.pose(sweep.last_s).minus(scan.motion.pose(sweep.first_s));
  const double skew_m_s = displacement_m(skew, sweep.typical_range_m) * scan.motion.phase_per_s / 2;
  last_ = {scan.sweep->middle_s(), scan.pose};
  return map.insert(scan.sweep->points, scan.motion.displaced(to_origin), map.levels().level_from(sweep.least_cell_m),
                    static_cast<float>(skew_m_s));
}

}  // namespace tharsis
