#pragma once

#include "estimator/state.hpp"

namespace tharsis {

/// A map of fewer keyframes is so sparse that it needs each scan at once.
inline constexpr std::size_t kSparseMapKeyframes = 3;

/// Chooses the scans that enter the map, and puts them there.
class Keyframes {
 public:
  explicit Keyframes(const Options::Map& options) : distance_m_(options.keyframe_distance_m) {}

  /// Inserts the scan if it shows the map something new, and then returns its share in the surfels that it met.
  std::optional<double> offer(const SettledScan& scan, double inlier_share, LocalMap& map);
  double insert(const SettledScan& scan, LocalMap& map);

 private:
  double distance_m_;
  double first_s_ = 0;
  double best_inlier_share_ = 0;
  TimedPose last_;
};

}  // namespace tharsis
