#pragma once

#include <algorithm>

#include "mapping/submap.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis {

struct Map::Data {
  bool empty() const {
    return std::ranges::all_of(submaps, [](const mapping::Submap& submap) { return submap.records.empty(); });
  }

  /// In the order of the mapping run.
  std::vector<mapping::Submap> submaps;
  std::optional<Georeference> georeference;
  Pose T_base_lidar;
};

}  // namespace tharsis
