#include "supervisor/contest.hpp"

#include <algorithm>
#include <cmath>

#include "supervisor/structure.hpp"

namespace tharsis {
namespace {

/// People, cars and doors that have moved explain up to this share of conflicts.
constexpr double kMostConflicts = 0.1;

struct Entrant {
  Solution solution;
  RayCount rays;
};

// The best of a search always fits somewhat, so it also needs few conflicts. A winner may have half as many.
std::vector<Entrant> those_that_fit(const Relocalizer::Scene& scene, std::span<const Solution> hypotheses) {
  std::vector<Entrant> entrants;
  for (const Solution& solution : hypotheses) {
    const Grade fit = grade(solution.fit, scene.usual);
    const auto same = [&](const Entrant& other) { return same_place(other.solution, solution); };
    if (fit == Grade::kPoor || std::ranges::any_of(entrants, same)) continue;
    const SweepMotion motion = scene.estimator.motion_of(solution.state, solution.state.newest, scene.map.origin());
    const RayCount rays = cast_rays(*scene.measured.sweep, motion, scene.map);
    if (rays.conflicts <= 2 * kMostConflicts * rays.cast) entrants.push_back({solution, rays});
  }
  return entrants;
}

// A door that opens changes the scene more than a wrong pose would, so the best pose near a credible one may go on. A
// fast sensor can wait for a good fit; a slow one would be further off with each scan. A pose that stays behind has
// more inliers, but fewer of them on thin planes.
const Solution* best_near(const Relocalizer::Scene& scene, std::span<const Solution> hypotheses,
                          std::span<const Pose> credible) {
  const Solution* best = nullptr;
  for (const Solution& solution : hypotheses) {
    const auto near = [&](const Pose& pose) { return are_near(solution.end.pose, pose); };
    const bool fits = is_slow(scene.measured.period_s) ? 3 * solution.fit.sharp_weight >= kLeastCorrespondences
                                                       : grade(solution.fit, scene.usual) == Grade::kGood;
    if (!fits || std::ranges::none_of(credible, near)) continue;
    if (best == nullptr || solution.fit.sharp_weight > best->fit.sharp_weight) best = &solution;
  }
  return best;
}

}  // namespace

bool are_near(const Pose& a, const Pose& b) {
  return displacement_m(a.minus(b), 1 / kNarrowestSearchRad) < kNarrowestSearchM;
}

bool same_place(const Solution& a, const Solution& b) {
  const Sweep& sweep = *a.state.newest.sweep;
  return displacement_m(a.end.pose.minus(b.end.pose), sweep.typical_range_m) <
         std::max(sweep.least_cell_m, kReach.shift_m);
}

std::optional<Evidence> hold_contest(const Relocalizer::Scene& scene, std::vector<Solution>& hypotheses,
                                     std::span<const Pose> credible) {
  std::vector<Entrant> entrants = those_that_fit(scene, hypotheses);
  // Rivals map nothing while they wait, and a slow sensor would have left the map by the next scan.
  const bool slow = is_slow(scene.measured.period_s);
  if (slow)
    std::erase_if(entrants, [&](const Entrant& entrant) { return !explains(entrant.solution.fit, scene.usual); });
  if (entrants.empty() || (slow && entrants.size() > 1)) {
    const Solution* best = best_near(scene, hypotheses, credible);
    if (best != nullptr || entrants.empty()) {
      const Evidence evidence = best != nullptr ? Evidence::kUnconfirmed : Evidence::kPoorFit;
      hypotheses = {best != nullptr ? *best : hypotheses.front()};
      return evidence;
    }
  }

  // Counts are Poisson-distributed.
  const RayCount fewest =
      std::ranges::min_element(entrants, {}, [](const Entrant& entrant) { return entrant.rays.conflicts; })->rays;
  hypotheses.clear();
  for (auto& [solution, rays] : entrants) {
    if (rays.conflicts - fewest.conflicts <= kNormalGate * std::sqrt(rays.conflicts + fewest.conflicts))
      hypotheses.push_back(std::move(solution));
  }
  // One that has left the map can no longer be refuted, and would outlast the others.
  const auto has_left = [](const Solution& solution) { return solution.state.newest.degeneracy.directions() > 2; };
  if (hypotheses.size() > 1) {
    return std::ranges::any_of(hypotheses, [&](const Solution& one) { return one.state.inherited && has_left(one); })
               ? Evidence::kUnconfirmed
               : Evidence::kRivals;
  }
  const Solution& winner = hypotheses.front();
  // One that fits worse than the scans before the gap may be a place that looks alike, and would spoil the map. The
  // further the sensor may have gone, the more such places there are: it then gets only half of the usual allowance.
  const bool far = scene.usual.quality < scene.usual.full_quality;
  const double quality = scene.usual.full_quality * (far ? (1 + 1 / kDoubtfulQuality) / 2 : 1);
  if (grade(winner.fit, {quality, 0}) != Grade::kGood) return slow ? Evidence::kUnconfirmed : Evidence::kRivals;
  const bool explained = explains(winner.fit, scene.usual) && fewest.conflicts <= kMostConflicts * fewest.cast;
  if (winner.degenerate() || !explained) return Evidence::kUnconfirmed;
  return std::nullopt;
}

}  // namespace tharsis
