#include "estimator/keyframes.hpp"

namespace tharsis {
namespace {

/// One thinned scan is a sparse map, so the first few all enter it, even at rest.
constexpr int kFirstKeyframes = 8;
/// The view has changed enough when the sensor has moved by this share of the typical range, or turned this far.
constexpr double kKeyframeShare = 0.03;
constexpr double kKeyframeTurnRad = 0.1;
constexpr double kUnfamiliarShare = 0.4;

}  // namespace

bool Keyframes::accepts(const Pose& pose, float typical_range_m, double matched_share) const {
  const Vector6d moved = pose.minus(last_);
  if (distance_m_ > 0) return count_ == 0 || moved.head<3>().norm() >= distance_m_;
  return count_ < kFirstKeyframes || matched_share < kUnfamiliarShare ||
         moved.head<3>().norm() > kKeyframeShare * typical_range_m || moved.tail<3>().norm() > kKeyframeTurnRad;
}

void Keyframes::insert(const Sweep& sweep, const SweepMotion& motion, const Pose& pose, LocalMap& map) {
  bins_.fill(sweep.points, motion, {.finest_level = map.levels().level_from(sweep.least_cell_m)});
  bins_.add_coarser_levels();
  map.insert(bins_, pose);
  last_ = pose;
  ++count_;
}

}  // namespace tharsis
