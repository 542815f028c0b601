#pragma once

#include "estimator/aligner.hpp"
#include "surfel/bins.hpp"

namespace tharsis {

/// Chooses the scans that enter the map, and puts them there.
class Keyframes {
 public:
  explicit Keyframes(const Options::Map& options)
      : distance_m_(options.keyframe_distance_m), bins_(levels_of(options)) {}

  /// The map has been emptied.
  void reset() { count_ = 0; }
  int count() const { return count_; }

  /// `matched_share` is the part of the scan's surfels that fit the map.
  bool accepts(const Pose& pose, float typical_range_m, double matched_share) const;
  /// `motion` is relative to the map's origin.
  void insert(const Sweep& sweep, const SweepMotion& motion, const Pose& pose, LocalMap& map);

 private:
  double distance_m_;
  Bins bins_;
  Pose last_;
  int count_ = 0;
};

}  // namespace tharsis
