#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/four.hpp"
#include "geometry/sweep_motion.hpp"
#include "sensors/downsample_kernel.hpp"
#include "surfel/levels.hpp"

namespace tharsis {

struct Placement {
  Levels levels;
  /// The polynomials of a `SweepMotion`, 7 floats per term.
  const float* motion = nullptr;
  int terms = 1;
  float middle_s = 0;
  float phase_per_s = 0;
  /// Into how many equal times the sweep is cut. Cells are not shared between them.
  int parts = 1;
  int finest_level = 0;
};

/// `motion` must outlive it.
inline Placement placement_of(const Levels& levels, const SweepMotion& motion, int parts, int finest_level) {
  return {levels, motion.coefficients[0].data(),           motion.terms, motion.middle_s, motion.phase_per_s,
          parts,  std::min(finest_level, levels.count - 1)};
}

/// Few enough to stay in the first-level cache.
struct PlacedPoints {
  static constexpr std::size_t kCapacity = 256;
  std::array<std::uint32_t, kCapacity> keys;
  /// Per point: x, y, z from its cell's centre, and its time.
  std::array<float, 4 * kCapacity> offsets;
};

/// Moves `count` points from `first` on by the motion at their times, and finds the finest cell of each.
void place_points(const PointColumns& points, std::size_t first, std::size_t count, const Placement& placement,
                  PlacedPoints& placed);

/// Moves them alike, and gives each one's position and the finest level whose cube holds it, or else the number of
/// levels. Writes whole vectors.
void deskew_points(const PointColumns& points, std::size_t first, std::size_t count, const Placement& placement,
                   Four* places);

}  // namespace tharsis
