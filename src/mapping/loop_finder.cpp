#include "mapping/loop_finder.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <queue>

#include "mapping/place.hpp"
#include "mapping/registration.hpp"
#include "mapping/verification.hpp"

namespace tharsis::mapping {
namespace {

/// So many of the latest submaps are the odometry's own business.
constexpr std::size_t kRecent = 3;
constexpr std::size_t kNearCandidates = 2;
constexpr std::size_t kAlikeCandidates = 2;
/// A loop waits for a second one over this many submaps.
constexpr std::size_t kPatience = 6;
/// 95 % of chi-square with 6 degrees of freedom. A larger miss says that the odometry drifts more than it states.
constexpr double kUsualMiss = 12.59;

Tolerance tolerance_of(const Motion& motion, double drift) {
  const Vector6d variances = motion.covariance.diagonal();
  return Tolerance{0.3 + 3 * std::sqrt(variances.head<3>().sum()), 0.03 + 3 * std::sqrt(variances.tail<3>().sum())} +
         drift_over(motion.travel_m, drift);
}

/// Only this tells two identical rooms apart.
Tolerance possible(const Motion& motion) { return tolerance_of(motion, kWorstDrift); }

/// Submaps whose middles are nearer than this see much the same.
double meeting_m(const Submap& submap) { return std::max(15 * submap.cell_m(), submap.reach_m()); }

double gap_m(const Submap& source, const Submap& target, const Pose& T_target_source) {
  return (T_target_source * source.middle().position.cast<double>() - target.middle().position.cast<double>()).norm();
}

}  // namespace

Tolerance likely(const Motion& motion) {
  const Tolerance tolerance = tolerance_of(motion, 0.01);
  return {std::min(tolerance.translation_m, 5.0), std::min(tolerance.rotation_rad, 0.2)};
}

double surprise_of(const Motion& measured, const Motion& predicted) {
  const Vector6d error = measured.T_a_b.minus(predicted.T_a_b);
  double factor = 1;
  while (factor < 1e8 &&
         error.dot((factor * predicted.covariance + measured.covariance).ldlt().solve(error)) > kUsualMiss) {
    factor *= 2;
  }
  return factor;
}

void LoopFinder::add(Submap submap, const Motion& from_last) {
  submaps_.push_back(std::move(submap));
  steps_.push_back(from_last);
}

std::vector<Motion> LoopFinder::predictions() const {
  const std::size_t count = submaps_.size();
  std::vector<std::vector<const SubmapLoop*>> loops_at(count);
  for (const SubmapLoop& loop : loops_) {
    loops_at[loop.from].push_back(&loop);
    loops_at[loop.to].push_back(&loop);
  }
  std::vector<Motion> predicted(count, {.T_a_b = {}, .travel_m = std::numeric_limits<double>::infinity()});
  using Visit = std::pair<double, std::size_t>;
  std::priority_queue<Visit, std::vector<Visit>, std::greater<>> open;
  predicted.back() = {};
  open.emplace(0, count - 1);
  while (!open.empty()) {
    const Visit visit = open.top();
    const std::size_t at = visit.second;
    open.pop();
    if (visit.first > predicted[at].travel_m) continue;
    const auto reach = [&](std::size_t other, const Motion& step, bool backwards) {
      if (step.travel_m + visit.first >= predicted[other].travel_m) return;
      predicted[other] = (backwards ? step.inverse() : step) * predicted[at];
      open.emplace(predicted[other].travel_m, other);
    };
    if (at > 0) reach(at - 1, steps_[at], false);
    if (at + 1 < count) reach(at + 1, steps_[at + 1], true);
    for (const SubmapLoop* loop : loops_at[at]) {
      reach(loop->to == at ? loop->from : loop->to, loop->motion, loop->to != at);
    }
  }
  return predicted;
}

std::vector<std::size_t> LoopFinder::candidates(const std::vector<Motion>& predicted) const {
  const Submap& newest = submaps_.back();
  std::vector<std::pair<double, std::size_t>> near;
  std::vector<std::pair<double, std::size_t>> alike;
  for (std::size_t i = 0; i + kRecent < submaps_.size(); ++i) {
    const double beyond_m = gap_m(newest, submaps_[i], predicted[i].T_a_b) - meeting_m(submaps_[i]);
    if (beyond_m < likely(predicted[i]).translation_m) {
      near.emplace_back(beyond_m, i);
    } else if (beyond_m < possible(predicted[i]).translation_m) {
      alike.emplace_back(-likeness(newest.middle().descriptor, submaps_[i]), i);
    }
  }
  std::ranges::sort(near);
  std::ranges::sort(alike);
  near.resize(std::min(near.size(), kNearCandidates));
  alike.resize(std::min(alike.size(), kAlikeCandidates));
  std::vector<std::size_t> chosen;
  for (const auto* list : {&near, &alike}) {
    for (const auto& [rank, index] : *list) chosen.push_back(index);
  }
  return chosen;
}

std::optional<Motion> LoopFinder::verify(const Submap& submap, const Motion& predicted) const {
  const Submap& newest = submaps_.back();
  const Tolerance bound = possible(predicted);
  const Tolerance basin{submap.cell_m(), 0.05};
  std::vector<Pose> guesses;
  if (gap_m(newest, submap, predicted.T_a_b) < 1.5 * meeting_m(submap)) {
    guesses.push_back(predicted.T_a_b);
  }
  if (bound.translation_m > 2 * basin.translation_m) {
    const Tolerance loosely{bound.translation_m + 2 * basin.translation_m, bound.rotation_rad + 2 * basin.rotation_rad};
    for (const Overlay& overlay : overlays(newest, submap)) {
      const Pose& pose = overlay.T_target_source;
      const bool tried = !guesses.empty() && basin.admits(pose, guesses.front());
      if (!tried && loosely.admits(pose, predicted.T_a_b)) guesses.push_back(pose);
    }
  }
  if (guesses.empty()) return std::nullopt;

  const SubmapIndex index(submap);
  std::vector<std::pair<Share, Registration>> results;
  for (const Pose& guess : guesses) {
    const Registration found = register_submap(newest, index, guess);
    const PlacedSubmap placed{&index, found.motion.T_a_b};
    if (bound.admits(found.motion.T_a_b, predicted.T_a_b)) results.emplace_back(overlap(newest, {&placed, 1}), found);
  }
  if (results.empty()) return std::nullopt;
  const auto& [share, best] =
      *std::ranges::max_element(results, {}, [](const auto& result) { return result.first.at_least(); });
  if (!is_plausible(share) || !best.constrained) return std::nullopt;
  for (const auto& [other_share, other] : results) {
    if (!basin.admits(other.motion.T_a_b, best.motion.T_a_b) && is_rival(other_share, share)) return std::nullopt;
  }
  return best.motion;
}

Motion LoopFinder::between(std::size_t from, std::size_t to) const {
  Motion motion;
  for (std::size_t i = std::min(from, to) + 1; i <= std::max(from, to); ++i) motion = motion * steps_[i];
  return from <= to ? motion : motion.inverse();
}

void LoopFinder::accept_if_seconded(const SubmapLoop& loop) {
  std::erase_if(waiting_, [&](const SubmapLoop& other) { return other.to + kPatience < loop.to; });
  const auto second = std::ranges::find_if(waiting_, [&](const SubmapLoop& other) {
    if (std::max(other.from, loop.from) - std::min(other.from, loop.from) > kPatience) return false;
    const Motion round = between(loop.from, other.from) * other.motion * between(other.to, loop.to);
    return likely(round).admits(round.T_a_b, loop.motion.T_a_b);
  });
  if (second == waiting_.end()) return waiting_.push_back(loop);
  loops_.insert(loops_.end(), {*second, loop});
  waiting_.erase(second);
}

void LoopFinder::search() {
  std::vector<Motion> predicted = predictions();
  for (const std::size_t from : candidates(predicted)) {
    const std::optional<Motion> measured = verify(submaps_[from], predicted[from]);
    if (!measured) continue;
    const SubmapLoop loop{from, submaps_.size() - 1, *measured, surprise_of(*measured, predicted[from])};
    if (likely(predicted[from]).admits(measured->T_a_b, predicted[from].T_a_b)) {
      loops_.push_back(loop);
    } else {
      accept_if_seconded(loop);
    }
    predicted = predictions();  // The next candidate must agree with this loop.
  }
}

}  // namespace tharsis::mapping
