#pragma once

#include <string>
#include <vector>

#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

struct Projected {
  /// Easting, northing and the height above the ellipsoid.
  std::vector<Eigen::Vector3d> points;
  /// The coordinate reference system, as OGC's well-known text of version 1.
  std::string wkt;
};

/// From `map` into the origin's zone of UTM on WGS 84, or into UPS near a pole.
Projected project(const std::vector<Eigen::Vector3f>& points, const Georeference& georeference);

}  // namespace tharsis::mapping
