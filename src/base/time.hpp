#pragma once

#include <cmath>
#include <cstdint>
#include <limits>

#include "tharsis/scan.hpp"

namespace tharsis {

/// Exact for near stamps, and safe for any two.
inline double seconds_between(TimeNs from_ns, TimeNs to_ns) {
  TimeNs difference = 0;
  if (!__builtin_sub_overflow(to_ns, from_ns, &difference)) return static_cast<double>(difference) / 1e9;
  return (static_cast<double>(to_ns) - static_cast<double>(from_ns)) / 1e9;
}

/// Saturates at the ends of the clock.
inline TimeNs stamp_after(TimeNs stamp_ns, double seconds) {
  TimeNs sum = 0;
  return __builtin_add_overflow(stamp_ns, std::llround(seconds * 1e9), &sum) ? stamp_ns : sum;
}

}  // namespace tharsis
