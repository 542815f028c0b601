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

/// The weight in a running mean of a value that stands for `step_s`.
inline double memory_share(double step_s) { return std::clamp(step_s / kMemoryS, 0.0, 0.25); }

}  // namespace tharsis
