#pragma once

#include "base/statistics.hpp"
#include "supervisor/relocalizer.hpp"
#include "supervisor/states.hpp"

namespace tharsis {

// A search covers three sigmas of the prediction. But it may be the prediction itself that has failed.
inline constexpr double kNarrowestSearchM = 2.0;
inline constexpr double kNarrowestSearchRad = kNormalGate * kReach.turn_rad;

/// Whether the narrowest search would get from one to the other.
bool are_near(const Pose& a, const Pose& b);
/// Whether registration would.
bool same_place(const Solution& a, const Solution& b);

/// Drops the hypotheses that the scan speaks against, and puts the likeliest first. One always stays. Returns
/// `kPoorFit`, `kRivals` or `kUnconfirmed`, and nothing if the place is certain. `credible` are poses near which the
/// sensor is likely to be.
std::optional<Evidence> hold_contest(const Relocalizer::Scene& scene, std::vector<Solution>& hypotheses,
                                     std::span<const Pose> credible);

}  // namespace tharsis
