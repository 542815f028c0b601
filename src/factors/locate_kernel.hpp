#pragma once

#include <cstdint>

#include "base/four.hpp"
#include "factors/scan_surfels.hpp"
#include "surfel/bin_kernel.hpp"

namespace tharsis {

/// Where scan surfels are in the map. Each array has room for a vector more than there are surfels.
struct Locations {
  static constexpr std::uint32_t kNowhere = ~0U;
  /// A surfel's weight fades to nothing over this share of a half edge from its cell's square walls. In a grid, a
  /// correspondence that changes then moves nothing at once, so the last bit of an input does not grow into
  /// millimetres.
  static constexpr float kFadeWidth = 0.125F;

  /// The position relative to the map's origin, and the finest level to look at.
  Four* places = nullptr;
  float* fades = nullptr;
  /// Of the cells, kept from call to call. They repeat after 256 cells, so they only tell that a cell has changed.
  std::uint32_t* keys = nullptr;
  /// The surfels whose cell has changed.
  std::uint32_t* arrived = nullptr;
};

/// Moves the first `count` surfels by the motion at their times. Returns how many have arrived in another cell.
std::size_t locate_surfels(const ScanSurfels::Table& surfels, std::size_t count, const Placement& placement,
                           const Locations& locations);

}  // namespace tharsis
