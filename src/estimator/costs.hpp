#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "tharsis/odometry.hpp"

namespace tharsis {

/// What a scan has cost so far. Its work is the number of points that were held against the map. Unlike the times, that
/// is the same on every machine, so it may decide what is left undone.
struct Costs {
  StageTimes times;
  std::size_t budget = SIZE_MAX;
  /// Since the last `begin_task`, and before it. A task is a scan, replayed or not, its try without the IMU, or a
  /// search's candidates.
  std::size_t work = 0;
  std::size_t earlier_work = 0;

  void begin_task() { earlier_work += std::exchange(work, 0); }
  /// Tests are then cut short. A task has a share of its own, or else the last would prove nothing.
  bool task_over_budget() const { return work > budget / 2; }
  /// Nothing is then done a second time.
  bool over_budget() const { return task_over_budget() || earlier_work + work > budget; }
};

}  // namespace tharsis
