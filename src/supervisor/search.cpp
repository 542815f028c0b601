#include "supervisor/search.hpp"

#include <algorithm>
#include <limits>
#include <numbers>
#include <numeric>

#include "factors/pose_solver.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

constexpr float kSearchCellsPerRange = 45.0F;
constexpr float kLeastCellM = 0.5F;
constexpr int kMostSurfels = 2000;
/// Looking at all neighbours is costly, and the first steps need few surfels.
constexpr int kMostScouts = 400;
constexpr int kMostVoters = 500;
/// Of the candidates of each kind, so many are followed up.
constexpr int kKept = 3;
constexpr double kMostLineSteps = 16.0;
constexpr double kTurnStepRad = 0.35;
/// Past this turn, planes alone no longer find the heading, and the vote is repeated at every fine step.
constexpr double kWideTurnRad = 1.0;
constexpr double kFineTurnStepRad = 0.12;
constexpr int kWideVoters = 200;
constexpr int kWideKept = 12;
constexpr float kScoreInflationM = 0.05F;
/// The odds compare counts of a few tens, whose ratio is unsure by about this factor.
constexpr double kRivalOdds = 0.5;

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

template <class Item>
void keep_evenly(std::vector<Item>& items, std::size_t count) {
  if (items.size() <= count) return;
  for (std::size_t i = 0; i < count; ++i) items[i] = items[i * items.size() / count];
  items.resize(count);
}

Pose turned(const Pose& pose, double angle_rad) { return pose * Pose{.rotation = so3::exp({0, 0, angle_rad})}; }

/// 0, then alternately left and right, up to `turn_rad`.
std::vector<double> turns_within(double turn_rad, double step_rad) {
  std::vector<double> turns = {0};
  for (int i = 1; i * step_rad <= std::min(turn_rad, std::numbers::pi); ++i) {
    turns.insert(turns.end(), {i * step_rad, -i * step_rad});
  }
  return turns;
}

}  // namespace

RigidSearch::RigidSearch(const Options& options) : levels_(levels_of(options.map)), surfelizer_(plain_bins(options)) {}

void RigidSearch::set_cloud(const PointColumns& points, const SweepMotion& motion, float range_m, const LocalMap& map) {
  range_m_ = range_m;
  level_ = populated_level(map, levels_.level_from(std::max(kLeastCellM, range_m / kSearchCellsPerRange)));
  surfelizer_.as_one_body(points, motion, {.finest_level = level_}, {&scouts_, 1});
  // These bins are not the map's cells, so their means are no surer than single points.
  body_.surfels.sample(scouts_.surfels, kMostSurfels);
  scouts_.surfels.sample(body_.surfels, kMostScouts);
}

void RigidSearch::step(const LocalMap& map, Pose& pose, Reach reach, float inflation_m) {
  Slice& slice = reach == Reach::kNearest ? scouts_ : body_;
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
  for (const float share : {0.5F, 0.3F, 0.15F}) step(map, pose, Reach::kNearest, share * cell_m);
  for (const float share : {0.1F, 0.03F}) step(map, pose, Reach::kOwnCell, share * cell_m);
  return pose;
}

const Slice& RigidSearch::evaluate(const LocalMap& map, const Pose& pose) {
  body_.pose = map.local(pose);
  body_.associate(map, Reach::kOwnCell);
  body_.weigh(map, {.shift_m = kScoreInflationM});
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
  step(map, pose, Reach::kOwnCell, 0.05F);
  step(map, pose, Reach::kOwnCell, 0);
  Fit fit;
  body_.add_fit(fit);
  return fit.sharp_weight;
}

// The surfels that fit nowhere at this pose are the ones that know where the sensor went: ground, walls along the
// way and traffic that keeps pace all fit already.
std::vector<Eigen::Vector3f> RigidSearch::voters(const LocalMap& map, const Pose& pose, std::size_t count) {
  const std::span<const float> weights = evaluate(map, pose).surfel_weights();
  std::vector<Eigen::Vector3f> points;
  for (std::size_t i = 0; i < weights.size(); ++i) {
    if (weights[i] < 0.5F) points.emplace_back((body_.pose * body_.surfels.mean(i).cast<double>()).cast<float>());
  }
  keep_evenly(points, count);
  return points;
}

// Only surfels that can tell the two poses apart count. Counting all would favour standing still, since rings on the
// ground find their own last image there. Nothing if the two are one place.
std::optional<double> RigidSearch::odds(const LocalMap& map, const Pose& rival, const Pose& best, const Prior& prior) {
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
                                           const Prior& prior) {
  std::vector<Candidate> rivals;
  for (const Pose& pose : tried) {
    const auto near = [&](const Pose& other) {
      return displacement_m(pose.minus(other), range_m_) < levels_.cell_m(level_);
    };
    if (near(best) || std::ranges::any_of(rivals, near, &Candidate::pose)) continue;
    if (const double score = odds(map, pose, best, prior).value_or(0); score > kRivalOdds)
      rivals.push_back({pose, score});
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

/// Planes find the tilt, and mostly the heading, even when the position is far off. The first guess is always kept:
/// in the open, the ground fits any heading.
std::vector<RigidSearch::Candidate> RigidSearch::orientations(const LocalMap& map, std::span<const Pose> guesses,
                                                              double turn_rad) {
  std::vector<Candidate> found;
  for (const Pose& guess : guesses) {
    std::vector<Pose> starts;
    for (const double angle_rad : turns_within(turn_rad, kTurnStepRad)) starts.push_back(turned(guess, angle_rad));
    // Where the ground is out of view, nothing finds the tilt from afar.
    for (int i = 0; i < 4 && turn_rad >= kWideTurnRad; ++i) {
      starts.push_back(guess *
                       Pose{.rotation = so3::exp(Eigen::Vector3d::Unit(i / 2) * (i % 2 - 0.5) * 2 * kFineTurnStepRad)});
    }
    for (const Pose& start : starts) {
      const Pose pose = refine(map, start);
      const auto same = [&](const Candidate& other) {
        return displacement_m(pose.minus(other.pose), range_m_) < levels_.cell_m(level_) / 2;
      };
      if (std::any_of(found.begin(), found.end(), same)) continue;
      Fit fit;
      evaluate(map, pose).add_fit(fit);
      found.push_back({pose, found.empty() ? std::numeric_limits<double>::infinity() : fit.weight});
    }
  }
  keep_best(found, kKept);
  return found;
}

std::vector<RigidSearch::Candidate> RigidSearch::wide_vote(const LocalMap& map, ShiftVote& vote, const Pose& guess,
                                                           double turn_rad) {
  std::vector<Candidate> found;
  for (const double angle_rad : turns_within(turn_rad, kFineTurnStepRad)) {
    const Pose pose = turned(guess, angle_rad);
    for (const auto& [shift, share] : vote.winners(voters(map, pose, kWideVoters), 2)) {
      found.push_back({{pose.rotation, pose.position + shift}, share});
    }
  }
  keep_best(found, kWideKept);
  return found;
}

// Along a street or a corridor, the walls' votes drown those of the few surfels that face the way.
std::vector<RigidSearch::Candidate> RigidSearch::along_weakest(const LocalMap& map, const Pose& start,
                                                               double radius_m) {
  Matrix6d shifts = evaluate(map, start).term.hessian;
  shifts.rightCols<3>().setZero();
  shifts.bottomRows<3>().setZero();
  Vector6d way = Vector6d::Zero();
  way.head<3>() = spectrum_of(shifts).vectors.col(3).head<3>();
  const double step_m = std::max(0.25, radius_m / kMostLineSteps);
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

std::vector<Pose> RigidSearch::search(const LocalMap& map, std::span<const Pose> guesses, double radius_m,
                                      double turn_rad, const Prior& prior) {
  const std::vector<Candidate> starts = orientations(map, guesses, turn_rad);
  const Pose& upright = guesses.back();
  Pose best = starts.front().pose;
  std::vector<Pose> tried;
  const auto challenge = [&](const Pose& rival) {
    tried.push_back(rival);
    if (odds(map, rival, best, prior) > 1) best = rival;
  };
  ShiftVote vote(map, level_, radius_m);
  const auto try_shifts = [&](const Pose& start) {
    challenge(start);
    for (const ShiftVote::Winner& winner : vote.winners(voters(map, start, kMostVoters), kKept)) {
      challenge(refine(map, {start.rotation, start.position + winner.shift}));
    }
  };
  const auto try_along_weakest = [&](const Pose& start) {
    for (const Candidate& rival : along_weakest(map, start, radius_m)) challenge(refine(map, rival.pose));
  };
  for (const Candidate& start : starts) try_shifts(start.pose);
  try_along_weakest(starts.front().pose);
  if (turn_rad < kWideTurnRad) return with_rivals(map, best, tried, prior);

  for (const Pose& guess : {upright, Pose{best.rotation, upright.position}}) {
    for (const Candidate& rival : wide_vote(map, vote, guess, turn_rad)) {
      challenge(refine(map, refine(map, rival.pose)));
    }
  }
  // Walls meet at right angles, so a heading that fits them may still be off by quarter turns.
  const Eigen::Quaterniond fitting = best.rotation;
  for (const double angle_rad : turns_within(turn_rad, std::numbers::pi / 2)) {
    try_shifts({so3::exp(upright.rotation * Eigen::Vector3d(0, 0, angle_rad)) * fitting, upright.position});
  }
  // With the heading right, the surfels that still fit nowhere tell the shift far better.
  try_shifts(Pose(best));
  try_along_weakest(Pose(best));
  return with_rivals(map, best, tried, prior);
}

}  // namespace tharsis
