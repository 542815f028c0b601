#include "supervisor/search.hpp"

#include <algorithm>
#include <numbers>
#include <numeric>

#include "base/statistics.hpp"
#include "factors/pose_solver.hpp"
#include "geometry/decomposition.hpp"
#include "supervisor/monitors.hpp"

namespace tharsis {
namespace {

/// Looking at all neighbours is costly, so the first steps take a quarter of them.
constexpr std::size_t kMostSurfels = 1200;
/// Each goes up to half a cell, and the neighbours reach two.
constexpr int kMostReachingSteps = 4;
/// Of the candidates of each kind, so many are followed up.
constexpr std::size_t kKept = 3;

/// The search needs neither the shapes nor the selection.
Options plain_bins(Options options) {
  options.surfels.adaptive = false;
  options.surfels.min_scan_points = 1;
  options.registration.mixture = false;
  return options;
}

/// The search uses one level and the next. In a map of one downsampled scan, the fine ones are all but empty.
int populated_level(const LocalMap& map, int finest) {
  const std::span<const int> counts = map.surfel_counts();
  const int least = std::accumulate(counts.begin() + finest, counts.end(), 0) / 4;
  int level = finest;
  while (level + 1 < map.levels().count && counts[level] + counts[level + 1] < least) ++level;
  return level;
}

/// Looks up only the surfels that are in another cell than they were.
void place(const LocalMap& map, const Pose& pose, Slice& slice) {
  slice.pose = map.local(pose);
  slice.follow(map, SweepMotion::rigid(slice.pose), 0);
}

}  // namespace

RigidSearch::RigidSearch(const Options& options) : levels_(levels_of(options.map)), surfelizer_(plain_bins(options)) {}

void RigidSearch::set_cloud(const PointColumns& points, const SweepMotion& motion, float range_m, const LocalMap& map) {
  range_m_ = range_m;
  level_ = populated_level(map, levels_.level_from(std::max(2 * levels_.cell_m(0), range_m / kCellsPerRange)));
  surfelizer_.as_one_body(points, motion, {.finest_level = level_}, {&scouts_, 1});
  whole_.clear(0);
  whole_.surfels.sample(scouts_.surfels, scouts_.surfels.size());
  // These bins are not the map's cells, so their means are no surer than single points.
  body_.clear(0);
  body_.surfels.sample(scouts_.surfels, kMostSurfels);
  scouts_.surfels.sample(body_.surfels, kMostSurfels / 4);
  best_.take_surfels(body_);
}

void RigidSearch::step(const LocalMap& map, Slice& slice, Pose& pose, Reach reach, float inflation_m) {
  slice.pose = map.local(pose);
  slice.associate(map, reach);
  pose = solve_pose(pose, 2, 0, [&](const Pose& at, int) {
    slice.pose = map.local(at);
    slice.weigh(map, {.shift_m = inflation_m});
    // Keeps the step short along a direction that nothing resists.
    PoseTerm term = slice.term;
    term.hessian.diagonal().head<3>().array() += 1e-4 * term.hessian.diagonal().head<3>().sum() + 1;
    term.hessian.diagonal().tail<3>().array() += 1e-4 * term.hessian.diagonal().tail<3>().sum() + 1;
    return term;
  });
}

Pose RigidSearch::reach(const LocalMap& map, const Pose& guess) {
  Pose pose = guess;
  const float inflation_m = levels_.cell_m(level_) / 2;
  for (int i = 0; i < kMostReachingSteps; ++i) {
    const Pose before = pose;
    step(map, scouts_, pose, Reach::kNearest, inflation_m);
    if (2 * displacement_m(pose.minus(before), range_m_) < inflation_m) break;
  }
  return refine(map, pose);
}

Pose RigidSearch::refine(const LocalMap& map, const Pose& guess) {
  const float cell_m = levels_.cell_m(level_);
  Pose pose = guess;
  step(map, scouts_, pose, Reach::kNearest, cell_m / 4);
  step(map, scouts_, pose, Reach::kOwnCell, cell_m / 8);
  step(map, body_, pose, Reach::kOwnCell, cell_m / 16);
  return pose;
}

double RigidSearch::sharp_matches(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, Pose pose) {
  // Single points, because bins in the sensor's frame would blur the two cases differently.
  PointColumns sample;
  sample.resize(std::min(kMostSurfels / 2, sweep.points.size()));
  for (std::size_t i = 0; i < sample.size(); ++i) {
    std::array<float, 4> point{};
    sweep.points.get<4>(i * sweep.points.size() / sample.size(), 0, point.data());
    sample.set<4>(i, 0, point.data());
  }
  surfelizer_.as_one_body(sample, motion, {.finest_level = levels_.level_from(sweep.least_cell_m)}, {&body_, 1});
  step(map, body_, pose, Reach::kOwnCell, 0.05F);
  step(map, body_, pose, Reach::kOwnCell, 0);
  Fit fit;
  body_.add_fit(fit);
  return fit.sharp_weight;
}

bool RigidSearch::same_place(const Pose& a, const Pose& b) const {
  return displacement_m(a.minus(b), range_m_) < levels_.cell_m(level_);
}

// Counting all would favour standing still, since rings on the ground find their own last image there.
std::pair<double, double> RigidSearch::telling_inliers(const LocalMap& map, const Pose& rival, const Pose& best) {
  place(map, best, best_);
  place(map, rival, body_);
  const Vector6d between = rival.minus(best);
  return {best_.facing_weight(between, kFoundInflation), body_.facing_weight(between, kFoundInflation)};
}

// Nothing if the two are one place.
std::optional<double> RigidSearch::odds(const LocalMap& map, const Pose& rival, const Pose& best,
                                        const PosePrior& prior) {
  if (displacement_m(rival.minus(best), range_m_) < 0.25 * levels_.cell_m(level_)) return std::nullopt;
  const auto [for_best, for_rival] = telling_inliers(map, rival, best);
  return for_rival * (prior ? prior(rival) / prior(best) : 1) / (for_best + 3);
}

double RigidSearch::lead(const LocalMap& map, const Pose& rival, const Pose& best) {
  const auto inliers_at = [&](const Pose& pose) {
    place(map, pose, whole_);
    return whole_.facing_weight(rival.minus(best), kFoundInflation);
  };
  const double for_best = inliers_at(best);
  const double for_rival = inliers_at(rival);
  return (for_rival - for_best) / std::sqrt(for_rival + for_best + 1);
}

std::vector<Pose> RigidSearch::with_rivals(const LocalMap& map, const Pose& best, std::span<const Pose> tried,
                                           const PosePrior& prior) {
  std::vector<Candidate> rivals;
  for (const Pose& pose : tried) {
    const auto near = [&](const Pose& other) { return same_place(pose, other); };
    if (near(best) || std::ranges::any_of(rivals, near, &Candidate::pose)) continue;
    // The odds compare counts of a few tens, whose ratio is unsure by a factor of two.
    if (const double score = odds(map, pose, best, prior).value_or(0); 2 * score > 1) rivals.push_back({pose, score});
  }
  keep_best(rivals, kKept);
  std::vector<Pose> poses = {best};
  for (const Candidate& rival : rivals) poses.push_back(rival.pose);
  return poses;
}

void RigidSearch::keep_best(std::vector<Candidate>& candidates, std::size_t count) {
  std::stable_sort(candidates.begin(), candidates.end(),
                   [](const Candidate& a, const Candidate& b) { return a.score > b.score; });
  candidates.resize(std::min(candidates.size(), count));
}

// Along a street or a corridor, the walls' votes drown those of the few surfels that face the way.
std::vector<RigidSearch::Candidate> RigidSearch::along_weakest(const LocalMap& map, const Pose& start,
                                                               double radius_m) {
  const auto weigh_at = [&](const Pose& pose) {
    place(map, pose, body_);
    body_.weigh(map, kFoundInflation);
    return std::vector(body_.surfel_weights().begin(), body_.surfel_weights().end());
  };
  const std::vector<float> here = weigh_at(start);
  const Vector6d way = weakest_translation(body_.term.hessian);
  // What fits both here and a cell further lies along the way.
  const std::vector<float> there = weigh_at(start.plus(way * levels_.cell_m(level_)));
  Slice rest;
  for (std::size_t i = 0; i < std::min(here.size(), there.size()); ++i) {
    if (2 * std::min(here[i], there[i]) < 1) rest.surfels.add(body_.surfels.mean(i), body_.surfels.level(i), 1);
  }
  const double step_m = std::max<double>(levels_.cell_m(0), radius_m / FloorPlan::kReach);
  std::vector<Candidate> found;
  for (const int sign : {-1, 1}) {
    for (int i = 2; i * step_m <= radius_m; ++i) {
      const Pose pose = start.plus(way * (sign * i * step_m));
      place(map, pose, rest);
      found.push_back({pose, rest.facing_weight(way, {.shift_m = static_cast<float>(step_m / 3)})});
    }
  }
  keep_best(found, kKept);
  return found;
}

RigidSearch::Found RigidSearch::search(const LocalMap& map, std::span<const Pose> guesses, double radius_m,
                                       double turn_rad, const PosePrior& prior) {
  Found found;
  for (const Pose& guess : guesses) found.guesses.push_back(reach(map, guess));
  const bool wide = turn_rad > std::numbers::pi / 4;
  // Where little ground is in view, registration does not find the tilt from afar.
  for (int i = 0; wide && i < 4; ++i) {
    const Eigen::Vector3d tilt = Eigen::Vector3d::Unit(i / 2) * (i % 2 == 0 ? 2 : -2) * kReach.turn_rad;
    const Pose tilted = reach(map, guesses.back() * Pose{.rotation = so3::exp(tilt)});
    if (odds(map, tilted, found.guesses.back(), {}) > 1) found.guesses.back() = tilted;
  }
  Pose best = found.guesses.front();
  std::vector<Pose> tried;
  const auto challenge = [&](const Pose& rival) {
    tried.push_back(rival);
    if (odds(map, rival, best, prior) > 1) best = rival;
  };
  for (const Pose& guess : found.guesses) challenge(guess);

  std::vector<Eigen::Vector3f> points(body_.surfels.size());
  for (std::size_t i = 0; i < points.size(); ++i) points[i] = body_.surfels.mean(i);
  // The ground gives the tilt and the height, even where the rest is far off.
  const Pose& settled = found.guesses.back();
  const Eigen::Vector3d up = settled.rotation * Eigen::Vector3d::UnitZ();
  const Eigen::Vector3d position = guesses.back().position + up * up.dot(settled.position - guesses.back().position);
  const FloorPlan plan(map, level_, {settled.rotation, position}, radius_m);
  for (const Pose& peak : plan.peaks(points, turn_rad, range_m_, prior, wide ? 2 * kKept - 1 : kKept - 1)) {
    if (std::ranges::none_of(tried, [&](const Pose& other) { return same_place(peak, other); }))
      challenge(refine(map, peak));
  }
  for (const Candidate& rival : along_weakest(map, best, radius_m)) {
    const auto near = [&](const Pose& other) {
      return 2 * displacement_m(other.minus(rival.pose), range_m_) < levels_.cell_m(level_);
    };
    if (std::ranges::none_of(tried, near)) challenge(refine(map, rival.pose));
  }
  found.best = with_rivals(map, best, tried, prior);
  return found;
}

}  // namespace tharsis
