#pragma once

#include <vector>

#include "mapping/submap.hpp"

namespace tharsis::mapping {

/// Keeps the latest visit of each place, so that a map grows with its area. The submaps are in `map`, the oldest first.
std::vector<Submap> without_earlier_visits(std::vector<Submap> submaps);

}  // namespace tharsis::mapping
