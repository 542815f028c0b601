#include "estimator/keyframes.hpp"

namespace tharsis {
namespace {

/// One downsampled scan is a sparse map, so the first few all enter it, even at rest.
constexpr std::size_t kFirstKeyframes = 8;
/// The view has changed enough when the sensor has moved by this share of the typical range, or turned this far.
constexpr double kKeyframeShare = 0.03;
constexpr double kKeyframeTurnRad = 0.1;
constexpr double kUnfamiliarShare = 0.4;

}  // namespace

std::optional<double> Keyframes::offer(const SettledScan& scan, LocalMap& map) {
  const Vector6d moved = scan.pose.minus(last_);
  const bool wanted = distance_m_ > 0 ? map.insertions() == 0 || moved.head<3>().norm() >= distance_m_
                                      : map.insertions() < kFirstKeyframes || scan.inlier_share < kUnfamiliarShare ||
                                            moved.head<3>().norm() > kKeyframeShare * scan.sweep->typical_range_m ||
                                            moved.tail<3>().norm() > kKeyframeTurnRad;
  return wanted ? std::optional(insert(scan, map)) : std::nullopt;
}

double Keyframes::insert(const SettledScan& scan, LocalMap& map) {
  map.follow(scan.pose.position);
  Vector6d to_origin = Vector6d::Zero();
  to_origin.head<3>() = map.local(scan.pose).position;
  bins_.fill(scan.sweep->points, scan.motion.displaced(to_origin),
             {.finest_level = map.levels().level_from(scan.sweep->least_cell_m)});
  bins_.add_coarser_levels();
  last_ = scan.pose;
  return map.insert(bins_, scan.pose);
}

}  // namespace tharsis
