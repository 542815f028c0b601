#pragma once

#include "mapping/submap.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis {

struct Map::Data {
  /// In the order of the mapping run.
  std::vector<mapping::Submap> submaps;
  std::optional<Georeference> georeference;
};

}  // namespace tharsis
