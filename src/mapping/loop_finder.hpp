#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "mapping/motion.hpp"
#include "mapping/submap.hpp"

namespace tharsis::mapping {

/// A loop closure: the measured pose of a later submap in an earlier one.
struct SubmapLoop {
  std::size_t from = 0;
  std::size_t to = 0;
  Motion motion;
  /// By which factor the odometry's variances must grow for this loop closure to be no surprise.
  double surprise = 1;
};

/// How far off the odometry may be over this motion without a second witness.
Tolerance likely(const Motion& motion);
/// As `SubmapLoop::surprise`.
double surprise_of(const Motion& measured, const Motion& predicted);

/// Keeps the submaps, and finds where each new one meets the earlier ones.
class LoopFinder {
 public:
  /// `from_last` leads from the last submap's frame to this one's.
  void add(Submap submap, const Motion& from_last);
  /// For the submap that was added last.
  void search();

  const std::deque<Submap>& submaps() const { return submaps_; }
  const std::vector<SubmapLoop>& loops() const { return loops_; }

 private:
  /// For each submap, the pose of the newest in it, by the shortest way over odometry and loops.
  std::vector<Motion> predictions() const;
  std::vector<std::size_t> candidates(const std::vector<Motion>& predicted) const;
  std::optional<Motion> verify(const Submap& target, const Motion& predicted) const;
  /// By odometry alone.
  Motion between(std::size_t from, std::size_t to) const;
  /// Accepts a loop closure that asks for a large correction once another one asks for the same.
  void accept_if_seconded(const SubmapLoop& loop);

  std::deque<Submap> submaps_;
  /// To each submap from the one before it.
  std::vector<Motion> steps_;
  std::vector<SubmapLoop> loops_;
  std::vector<SubmapLoop> waiting_;
};

}  // namespace tharsis::mapping
