#pragma once

#include "sensors/sweep.hpp"
#include "surfel/local_map.hpp"

// Monitors that look at the points themselves. They need no history.

namespace tharsis {

/// Whether a sweep fills volumes where a LiDAR should see surfaces: the returns of a cover, of dust or of noise.
bool is_structureless(const Sweep& sweep);

/// Of a sample of a sweep's rays.
struct RayCount {
  int cast = 0;
  /// These pass through a thin plane of the map and end well behind it, which no right pose explains.
  int conflicts = 0;
};

/// `motion` takes the points to the map, relative to its origin.
RayCount cast_rays(const Sweep& sweep, const SweepMotion& motion, const LocalMap& map);

}  // namespace tharsis
