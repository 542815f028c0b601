#pragma once

#include <cmath>
#include <string>
#include <vector>

#include "tharsis/recording.hpp"

namespace tharsis::mapping {

/// The accuracy of a receiver without corrections, for one that states none.
inline constexpr double kUnstatedDeviationM = 3;

inline bool states_variance(const GnssFix& fix, int axis) {
  return fix.covariance_m2(axis, axis) > 0 && std::isfinite(fix.covariance_m2(axis, axis));
}

/// A receiver that works in two dimensions may also leave both the height and its variance at zero.
inline bool has_altitude(const GnssFix& fix) {
  const double variance_m2 = fix.covariance_m2(2, 2);
  return std::isfinite(fix.height_m) && !std::isinf(variance_m2) &&
         (fix.height_m != 0 || variance_m2 != 0 || !states_variance(fix, 0));
}

/// Gives every fix a height and a full covariance, where the receiver left them out. A fix with no altitude gets the
/// last one known, and no weight upwards. Returns warnings.
std::vector<std::string> complete_fixes(std::vector<GnssFix>& fixes);

}  // namespace tharsis::mapping
