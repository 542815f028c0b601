#pragma once

#include <cstddef>

#include "tharsis/odometry.hpp"

namespace tharsis {

/// What a scan has cost so far. Its work is the number of points that were held against the map. Unlike the times, that
/// is the same on every machine, so it may decide what is left undone.
struct Costs {
  StageTimes times;
  std::size_t work = 0;
  std::size_t budget = SIZE_MAX;

  bool over_budget() const { return work > budget; }
};

}  // namespace tharsis
