#pragma once

#include "estimator/state.hpp"
#include "surfel/bins.hpp"

namespace tharsis {

/// A map of fewer keyframes is so sparse that it needs each scan at once.
inline constexpr std::size_t kSparseMapKeyframes = 3;

/// Chooses the scans that enter the map, and puts them there.
class Keyframes {
 public:
  explicit Keyframes(const Options::Map& options)
      : distance_m_(options.keyframe_distance_m), bins_(levels_of(options)) {}

  /// Inserts the scan if it shows the map something new, and then returns its share in the surfels that it met.
  std::optional<double> offer(const SettledScan& scan, LocalMap& map);
  double insert(const SettledScan& scan, LocalMap& map);

 private:
  double distance_m_;
  Bins bins_;
  Pose last_;
};

}  // namespace tharsis
