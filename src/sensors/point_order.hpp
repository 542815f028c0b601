#pragma once

#include <cmath>

#include "sensors/downsample_kernel.hpp"

namespace tharsis {

/// From 0 to 1 with the azimuth, though not evenly.
inline float share_of_turn(float x, float y) {
  const float forward = x / (std::abs(x) + std::abs(y) + 1e-9F);
  return 0.5F + std::copysign(0.25F * (1 - forward), y);
}

/// Sorts by time, or by azimuth if `span` has no length, and at random within a thousandth of either. The order in
/// which the points came then changes no bit of a result, and every nth point is an even sample of them.
void sort_along_sweep(const PointColumns& points, const TimeSpan& span, PointColumns& sorted);

}  // namespace tharsis
