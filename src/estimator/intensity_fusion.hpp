#pragma once

#include "estimator/estimator.hpp"
#include "surfel/contrast_map.hpp"

namespace tharsis {

/// Fixes by paint, signs and stains what a scan's geometry leaves open. It touches no other direction, and none along
/// which it cannot prove a pattern.
class IntensityFusion {
 public:
  void clear() { *this = {}; }
  /// Maps the contrast of the newest scan, whose pose has been accepted.
  void offer(const State& state, const Estimator& estimator);
  Solution refine(Solution solution, const Estimator& estimator) const;

 private:
  void map_waiting() const;

  /// The last scan enters the map only once a later one has a use for it, so mostly never.
  mutable std::optional<SettledScan> waiting_;
  mutable ContrastMap map_;
  Pose last_;
  int insertions_in_place_ = 0;
  /// Scans in a row in which no pattern was found. It is 0 only after one that the pattern or the geometry held.
  int misses_ = 1;
};

/// How far a later sweep has moved from the first, along the direction that `scan` leaves most open. Nothing
/// unless their contrast shows it within `reach_m`.
std::optional<Vector6d> search_by_intensity(const Sweep& first, const Sweep& later, const WindowScan& scan,
                                            double reach_m);

/// When to sample the contrast, which takes another pass over all points: at the start and while a direction is open,
/// and only now and then if that has been in vain.
class IntensitySchedule {
 public:
  /// Whether the scan after this one is to be sampled.
  bool after(const WindowScan& scan, double period_s);

 private:
  std::optional<double> until_s_;
};

}  // namespace tharsis
