#pragma once

#include "mapping/sweeps.hpp"

// The ripple is the part of a motion that repeats with each sweep. No carrier moves in step with its LiDAR, but an
// estimate does: the sensor looks ahead at one time of each sweep and back at another, so a ripple bends every scan
// alike. A track can then bend with its scans at next to no cost, and ten microradians grow into centimetres.

namespace tharsis::mapping {

/// Leaves the knots outside the chains as they are, and those of chains too short to show it.
void remove_ripple(const std::vector<Sweeps::Chain>& chains, Sweeps::Knots& knots);

}  // namespace tharsis::mapping
