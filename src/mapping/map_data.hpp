#pragma once

#include <algorithm>

#include "mapping/submap.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis {

/// No map lies further from its origin.
inline constexpr double kMapReachM = 1e8;

struct Map::Data {
  bool empty() const {
    return std::ranges::all_of(submaps, [](const mapping::Submap& submap) { return submap.records.empty(); });
  }

  /// The oldest first.
  std::vector<mapping::Submap> submaps;
  std::optional<Georeference> georeference;
  Pose T_base_lidar;
};

}  // namespace tharsis
