#pragma once

#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "estimator/surfelizer.hpp"
#include "factors/slice.hpp"
#include "sensors/sweep.hpp"
#include "supervisor/shift_vote.hpp"

namespace tharsis {

/// Registers a cloud as one rigid body from far away: at the start, after a loss of track, and between submaps.
/// Poses are in the map's frame, not relative to its origin.
class RigidSearch {
 public:
  /// How likely a pose is before the cloud is looked at, up to a factor. Empty if all are alike.
  using Prior = std::function<double(const Pose&)>;

  /// `options` must be the map's.
  explicit RigidSearch(const Options& options);

  /// `motion` takes the points to the body's frame. `range_m`, their typical range, sets the scale of the search.
  void set_cloud(const PointColumns& points, const SweepMotion& motion, float range_m, const LocalMap& map);

  /// Coarse to fine, from within about one and a half search cells.
  Pose refine(const LocalMap& map, const Pose& guess);
  /// The best pose around the guesses, then the few that fit nearly as well. It looks to a distance, and to a turn
  /// about the body's z. A wide turn reaches further.
  std::vector<Pose> search(const LocalMap& map, std::span<const Pose> guesses, double radius_m, double turn_rad,
                           const Prior& prior = {});

  /// By how many times its counting noise the rival leads in the inliers that can tell the two poses apart.
  double lead(const LocalMap& map, const Pose& rival, const Pose& best);

  /// The cloud's correspondences at a pose, weighed and linearised, until the next call.
  const Slice& evaluate(const LocalMap& map, const Pose& pose);

  /// How many surfels of a sweep match thin planes, once it is settled from a pose that is nearly right.
  double sharp_matches(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, Pose pose);

 private:
  struct Candidate {
    Pose pose;
    double score = 0;
  };

  static void keep_best(std::vector<Candidate>& candidates, std::size_t count);
  std::vector<Candidate> orientations(const LocalMap& map, std::span<const Pose> guesses, double turn_rad);
  std::vector<Candidate> wide_vote(const LocalMap& map, ShiftVote& vote, const Pose& guess, double turn_rad);
  std::vector<Candidate> along_weakest(const LocalMap& map, const Pose& start, double radius_m);
  void step(const LocalMap& map, Pose& pose, Reach reach, float inflation_m);
  std::vector<Eigen::Vector3f> voters(const LocalMap& map, const Pose& pose, std::size_t count);
  std::optional<double> odds(const LocalMap& map, const Pose& rival, const Pose& best, const Prior& prior);
  std::vector<Pose> with_rivals(const LocalMap& map, const Pose& best, std::span<const Pose> tried, const Prior& prior);

  Levels levels_;
  Surfelizer surfelizer_;
  Slice body_;
  Slice scouts_;
  int level_ = 0;
  float range_m_ = 1;
};

}  // namespace tharsis
