#pragma once

#include <string>
#include <vector>

#include "tharsis/mapping.hpp"

namespace tharsis {

/// A track in east-north-up and its origin, as RFC 7946 has them. Heights are left out unless they are known.
std::string track_geojson(const Georeference& georeference, const PoseTrack& track, bool has_heights);

}  // namespace tharsis
