#pragma once

#include <cmath>
#include <optional>

#include "base/time.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis::mapping {

/// The period of the slowest sensor that the odometry follows, and a tenth for jitter. Across a longer time without a
/// scan that fits, it may settle in the wrong place and not know it.
inline constexpr double kLongestGapS = 1.1;

/// Whether the scan's points can be placed by its pose.
inline bool is_tracked(const Estimate& estimate) {
  return estimate.status == Status::kOk || estimate.status == Status::kDegenerate;
}

/// Finds the scans whose poses are joined to the earlier ones only by a guess.
class Breaks {
 public:
  /// Takes every estimate in order. At a break, gives the seconds since the last tracked scan.
  std::optional<double> add(const Estimate& estimate) {
    if (!tracked_ns_) tracked_ns_ = estimate.stamp_ns;
    const double blind_s = std::abs(seconds_between(*tracked_ns_, estimate.stamp_ns));
    lost_ = lost_ || estimate.status == Status::kLost || estimate.status == Status::kSearching;
    const bool broken = lost_ || blind_s > kLongestGapS;
    if (is_tracked(estimate)) {
      tracked_ns_ = estimate.stamp_ns;
      lost_ = false;
    }
    return broken ? std::optional(blind_s) : std::nullopt;
  }

 private:
  std::optional<TimeNs> tracked_ns_;
  /// Since the last tracked scan.
  bool lost_ = false;
};

}  // namespace tharsis::mapping
