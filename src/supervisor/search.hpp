#pragma once

#include <optional>
#include <span>
#include <vector>

#include "base/statistics.hpp"
#include "estimator/surfelizer.hpp"
#include "factors/slice.hpp"
#include "sensors/sweep.hpp"
#include "supervisor/floor_plan.hpp"

namespace tharsis {

/// Registers a cloud as one rigid body from far away: at the start, after a loss of track, and between submaps.
/// Poses are in the map's frame, not relative to its origin.
class RigidSearch {
 public:
  /// About how near the poses are that it finds.
  static constexpr Inflation kFoundInflation{.shift_m = kNormalGate * kRangeNoiseM};

  struct Found {
    /// The best pose, then the few that fit nearly as well.
    std::vector<Pose> best;
    /// Where registration takes each guess.
    std::vector<Pose> guesses;
  };

  /// `options` must be the map's.
  explicit RigidSearch(const Options& options);

  /// `motion` takes the points to the body's frame. `range_m`, their typical range, sets the scale of the search.
  void set_cloud(const PointColumns& points, const SweepMotion& motion, float range_m, const LocalMap& map);

  /// Looks around the last guess, to a distance and to a turn about the vertical. Its work is bounded: at most
  /// some twenty registrations of a sample.
  Found search(const LocalMap& map, std::span<const Pose> guesses, double radius_m, double turn_rad,
               const PosePrior& prior = {});
  /// Whether the search cannot tell two poses apart.
  bool same_place(const Pose& a, const Pose& b) const;

  /// By how many times its counting noise the rival leads in the inliers that can tell the two poses apart.
  double lead(const LocalMap& map, const Pose& rival, const Pose& best);

  /// How many surfels of a sweep match thin planes, once it is settled from a pose that is nearly right.
  double sharp_matches(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, Pose pose);

 private:
  struct Candidate {
    Pose pose;
    double score = 0;
  };

  static void keep_best(std::vector<Candidate>& candidates, std::size_t count);
  /// Coarse to fine, from within about one and a half search cells.
  Pose reach(const LocalMap& map, const Pose& guess);
  /// The same from within a cell.
  Pose refine(const LocalMap& map, const Pose& guess);
  /// Of the inliers that can tell two poses apart: the best's, then the rival's.
  std::pair<double, double> telling_inliers(const LocalMap& map, const Pose& rival, const Pose& best);
  std::vector<Candidate> along_weakest(const LocalMap& map, const Pose& start, double radius_m);
  void step(const LocalMap& map, Slice& slice, Pose& pose, Reach reach, float inflation_m);
  std::optional<double> odds(const LocalMap& map, const Pose& rival, const Pose& best, const PosePrior& prior);
  std::vector<Pose> with_rivals(const LocalMap& map, const Pose& best, std::span<const Pose> tried,
                                const PosePrior& prior);

  Levels levels_;
  Surfelizer surfelizer_;
  /// The cloud, and a sample of it.
  Slice whole_;
  Slice body_;
  /// The same surfels, where they fit best so far.
  Slice best_;
  /// Fewer of them.
  Slice scouts_;
  int level_ = 0;
  float range_m_ = 1;
};

}  // namespace tharsis
