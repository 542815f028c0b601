#pragma once

#include <vector>

#include "mapping/submap.hpp"

namespace tharsis::mapping {

/// What stands in a submap, seen from above: one point per occupied column, at its foot.
struct Outline {
  std::vector<Eigen::Vector3f> columns;
  float cell_m = 0;
};

Outline outline_of(const Submap& submap);

/// Per ring around a position, the magnitudes of the outline's first Fourier terms over the azimuth. They do not
/// change with the heading, so a place looks the same in either direction of travel. It has unit length, or is zero.
Descriptor describe(const Outline& outline, const Eigen::Vector3f& position);

/// The best agreement between a descriptor and a submap's, from 0 to 1.
float likeness(const Descriptor& descriptor, const Submap& submap);

struct Overlay {
  Pose T_target_source;
  /// From 0 to 1.
  float score = 0;
};

/// Tries every heading, with the source's middle up to 16 cells from the target's. Gives the best few overlays that
/// differ from each other, good to about a cell, the best first.
std::vector<Overlay> overlays(const Submap& source, const Submap& target);

}  // namespace tharsis::mapping
