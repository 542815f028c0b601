#include "supervisor/search.hpp"

#include <algorithm>
#include <numbers>
#include <numeric>

#include "base/statistics.hpp"
#include "factors/pose_solver.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

/// Looking at all neighbours is costly, so the first steps take a fifth of them.
constexpr int kMostSurfels = 2000;
/// Of the candidates of each kind, so many are followed up.
constexpr std::size_t kKept = 3;
/// Registration finds a tilt from about this far.
constexpr double kTiltRad = 0.15;

/// The search needs neither the shapes nor the selection.
Options plain_bins(Options options) {
  options.surfels.adaptive = false;
  options.surfels.min_scan_points = 1;
  options.registration.mixture = false;
  return options;
}

/// The search uses one level and the next. In a map of one downsampled scan, the fine ones are all but empty.
int populated_level(const LocalMap& map, int finest) {
  std::vector<int> counts(map.levels().count);
  map.for_each_surfel([&](const Surfel& surfel, const Eigen::Vector3f&) { ++counts[surfel.level]; });
  const int least = std::accumulate(counts.begin() + finest, counts.end(), 0) / 4;
  int level = finest;
  while (level + 1 < map.levels().count && counts[level] + counts[level + 1] < least) ++level;
  return level;
}

}  // namespace

RigidSearch::RigidSearch(const Options& options) : levels_(levels_of(options.map)), surfelizer_(plain_bins(options)) {}

void RigidSearch::set_cloud(const PointColumns& points, const SweepMotion& motion, float range_m, const LocalMap& map) {
  range_m_ = range_m;
  level_ = populated_level(map, levels_.level_from(std::max(2 * levels_.cell_m(0), range_m / kCellsPerRange)));
  surfelizer_.as_one_body(points, motion, {.finest_level = level_}, {&scouts_, 1});
  // These bins are not the map's cells, so their means are no surer than single points.
  body_.surfels.sample(scouts_.surfels, kMostSurfels);
  scouts_.surfels.sample(body_.surfels, kMostSurfels / 5);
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

Pose RigidSearch::refine(const LocalMap& map, const Pose& guess) {
  const float cell_m = levels_.cell_m(level_);
  Pose pose = guess;
  step(map, scouts_, pose, Reach::kNearest, cell_m / 2);
  step(map, scouts_, pose, Reach::kNearest, cell_m / 4);
  step(map, scouts_, pose, Reach::kOwnCell, cell_m / 8);
  step(map, body_, pose, Reach::kOwnCell, cell_m / 16);
  return pose;
}

const Slice& RigidSearch::evaluate(const LocalMap& map, const Pose& pose) {
  body_.pose = map.local(pose);
  body_.associate(map, Reach::kOwnCell);
  body_.weigh(map, {.shift_m = static_cast<float>(kNormalGate) * kRangeNoiseM});
  return body_;
}

double RigidSearch::sharp_matches(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, Pose pose) {
  // Single points, because bins in the sensor's frame would blur the two cases differently.
  constexpr std::size_t kPoints = 600;
  PointColumns sample;
  sample.resize(std::min(kPoints, sweep.points.size()));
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

// Only surfels that can tell the two poses apart count. Counting all would favour standing still, since rings on the
// ground find their own last image there. Nothing if the two are one place.
std::optional<double> RigidSearch::odds(const LocalMap& map, const Pose& rival, const Pose& best,
                                        const PosePrior& prior) {
  const Vector6d between = rival.minus(best);
  if (displacement_m(between, range_m_) < 0.25 * levels_.cell_m(level_)) return std::nullopt;
  const double best_weight = evaluate(map, best).facing_weight(between);
  return evaluate(map, rival).facing_weight(between) * (prior ? prior(rival) / prior(best) : 1) / (best_weight + 3);
}

double RigidSearch::lead(const LocalMap& map, const Pose& rival, const Pose& best) {
  const Vector6d between = rival.minus(best);
  const double best_weight = evaluate(map, best).facing_weight(between);
  const double rival_weight = evaluate(map, rival).facing_weight(between);
  return (rival_weight - best_weight) / std::sqrt(rival_weight + best_weight + 1);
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
  const Vector6d way = weakest_translation(evaluate(map, start).term.hessian);
  const double step_m = std::max<double>(levels_.cell_m(0), radius_m / FloorPlan::kReach);
  std::vector<Candidate> found;
  for (int i = 2; i * step_m <= radius_m; ++i) {
    for (const int sign : {-1, 1}) {
      const Pose pose = start.plus(way * (sign * i * step_m));
      body_.pose = map.local(pose);
      body_.associate(map, Reach::kOwnCell);
      body_.weigh(map, {.shift_m = static_cast<float>(step_m / 3)});
      found.push_back({pose, body_.facing_weight(way)});
    }
  }
  keep_best(found, kKept);
  return found;
}

RigidSearch::Found RigidSearch::search(const LocalMap& map, std::span<const Pose> guesses, double radius_m,
                                       double turn_rad, const PosePrior& prior) {
  Found found;
  for (const Pose& guess : guesses) found.guesses.push_back(refine(map, guess));
  const bool wide = turn_rad > std::numbers::pi / 4;
  // Where little ground is in view, registration does not find the tilt from afar.
  for (int i = 0; wide && i < 4; ++i) {
    const Eigen::Vector3d tilt = Eigen::Vector3d::Unit(i / 2) * (i % 2 == 0 ? kTiltRad : -kTiltRad);
    const Pose tilted = refine(map, guesses.back() * Pose{.rotation = so3::exp(tilt)});
    if (lead(map, tilted, found.guesses.back()) > 0) found.guesses.back() = tilted;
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
  for (const Candidate& rival : along_weakest(map, best, radius_m)) challenge(refine(map, rival.pose));
  found.best = with_rivals(map, best, tried, prior);
  return found;
}

}  // namespace tharsis
