#pragma once

#include <cmath>
#include <optional>

#include "mapping/sampler.hpp"

namespace tharsis::mapping {

/// Across a longer time without a scan that fits, the odometry may settle in the wrong place and not know it.
inline constexpr double kLongestGapS = 1.1;

/// Seconds from one stamp to another, without overflow.
inline double seconds_between(TimeNs from_ns, TimeNs to_ns) {
  return static_cast<double>(static_cast<long double>(to_ns) - static_cast<long double>(from_ns)) * 1e-9;
}

/// Finds the scans whose poses are joined to the earlier ones only by a guess.
class Breaks {
 public:
  /// Takes every estimate in order. At a break, gives the seconds since the last tracked scan.
  std::optional<double> add(const Estimate& estimate) {
    if (!tracked_ns_) tracked_ns_ = estimate.stamp_ns;
    const double blind_s = std::abs(seconds_between(*tracked_ns_, estimate.stamp_ns));
    lost_ = lost_ || estimate.status == Status::kLost;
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
