#pragma once

#include <algorithm>

namespace tharsis {

// The engine's tests are all at one level: what is sound fails once in 1,000.
/// Of the standard normal distribution, on either side.
inline constexpr double kNormalGate = 3.29;
/// Of chi-square with 3 and with 6 degrees of freedom.
inline constexpr double kChiSquareGate3 = 16.27;
inline constexpr double kChiSquareGate6 = 22.46;

/// Running means forget over this time, and the supervisor waits this long for evidence: it spans a walker's stride.
inline constexpr double kMemoryS = 1.0;

/// Less a little: stamps are often whole tenths apart, and their rounding must not decide.
inline bool has_passed(double from_s, double to_s, double duration_s = kMemoryS) {
  return to_s - from_s > duration_s - 1e-3;
}

/// With so long between scans, a carrier's motion over one step says little about the next.
inline bool is_slow(double period_s) { return period_s > kMemoryS / 4; }

/// The weight in a running mean of a value that stands for `step_s`.
inline double memory_share(double step_s) { return std::clamp(step_s / kMemoryS, 0.0, 0.25); }

}  // namespace tharsis
