#include "supervisor/relocalizer.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/statistics.hpp"
#include "supervisor/structure.hpp"

namespace tharsis {
namespace {

// A search covers three sigmas of the prediction. But it may be the prediction itself that has failed.
constexpr double kNarrowestSearchM = 2.0;
constexpr double kWidestSearchM = 16.0;
constexpr double kNarrowestSearchRad = 0.4;
/// A carrier may also have braked or sped up beyond all expectation.
constexpr double kLeastPlausibility = 0.2;
/// Of a pose from the search: about the inflation that it ends with.
constexpr double kFoundPoseSigma = kNormalGate * kRangeNoiseM;
/// People, cars and doors that have moved explain up to this share of conflicts.
constexpr double kMostConflicts = 0.1;

// A pose that stays behind has more of the scan in the map, so by its inliers alone it would win in any aisle.
double plausibility(const Pose& pose, const Pose& predicted, double sigma_m) {
  return kLeastPlausibility + std::exp(-(pose.position - predicted.position).squaredNorm() / (2 * sigma_m * sigma_m));
}

Vector6d velocity_at(const Pose& found, const MovingPose& predicted, const LastSeen& last, double elapsed_s,
                     bool by_accelerometer) {
  Vector6d velocity = rotate_tangent(found.rotation * predicted.pose.rotation.conjugate()) * predicted.velocity;
  if (by_accelerometer) return velocity;
  // A car's velocity turns with it and a drone's need not: the way that was covered tells which.
  const Eigen::Vector3d covered = (found.position - last.at.pose.position) / std::max(elapsed_s, 0.01);
  const Eigen::Vector3d kept = last.at.velocity.head<3>();
  const Eigen::Vector3d turned = found.rotation * (last.at.pose.rotation.conjugate() * kept);
  const double off_arc = ((turned + kept) / 2 - covered).norm();
  // One that has stopped meanwhile has done neither.
  velocity.head<3>() = off_arc < std::min((kept - covered).norm(), covered.norm()) ? turned : covered;
  return velocity;
}

bool are_near(const Pose& a, const Pose& b) {
  return displacement_m(a.minus(b), 1 / kNarrowestSearchRad) < kNarrowestSearchM;
}

bool same_place(const Solution& a, const Solution& b) {
  const Sweep& sweep = *a.state.newest.sweep;
  return displacement_m(a.end.pose.minus(b.end.pose), sweep.typical_range_m) < std::max(sweep.least_cell_m, 0.25F);
}

}  // namespace

LastSeen LastSeen::after(double now_s, const SplineSample& now) const {
  const Eigen::Vector3d up = now.pose.rotation * Eigen::Vector3d::UnitZ();
  const double step_s = now_s - time_s;
  const double speed_m_s = time_s > 0 && step_s > 0 ? (now.pose.position - at.pose.position).norm() / step_s : 0;
  return {now_s,
          {now.pose, now.velocity},
          usual_up + memory_share(step_s / 2) * (up - usual_up),
          std::max(top_speed_m_s, speed_m_s)};
}

std::vector<Solution> Relocalizer::search(const Scene& scene, const Attempt& attempt, const LastSeen& last,
                                          bool blind) {
  const State& predicted = attempt.predicted;
  const Solution& plain = attempt.solution;
  const Sweep& sweep = *scene.measured.sweep;
  const bool by_gyro = predicted.imu_use == ImuUse::kFused || predicted.imu_use == ImuUse::kGyroOnly;
  MovingPose expected{predicted.forecast.pose, predicted.forecast.velocity};
  // Without a gyro, a wrong turn rate is the likeliest cause, and none is the safer guess.
  if (!by_gyro) expected.velocity.tail<3>().setZero();
  if (blind && !by_gyro) {
    expected.velocity.head<3>() = last.at.velocity.head<3>();
    expected.pose.position = last.at.pose.position + expected.velocity.head<3>() * (sweep.end_s() - last.time_s);
  }
  const auto to_end = [&, T_end_odom = expected.pose.inverse()](double time_s) {
    return T_end_odom * expected.pose.plus(expected.velocity * (time_s - sweep.last_s));
  };
  search_.set_cloud(sweep.points, SweepMotion::fit(sweep.first_s, sweep.last_s, to_end), sweep.typical_range_m,
                    scene.map);

  const Eigen::Vector3d last_up = last.at.pose.rotation * Eigen::Vector3d::UnitZ();
  const Eigen::Quaterniond upright = so3::exp(last_up.cross(last.usual_up.normalized())) * last.at.pose.rotation;
  std::vector<Pose> guesses = {plain.end.pose, by_gyro ? expected.pose : Pose{upright, expected.pose.position}};
  // The longer the time, the likelier it is that the carrier has stopped.
  if (predicted.imu_use != ImuUse::kFused && sweep.end_s() - last.time_s > kMemoryS) {
    guesses.insert(guesses.begin() + 1, Pose{upright, last.at.pose.position});
  }
  const Inflation spread = spread_of(predicted.forecast);
  double radius_m = 3.0 * spread.shift_m;
  const bool slow = is_slow(scene.measured.period_s);
  // Over seconds, the motion model allows speeds that this carrier has never had.
  if (slow) radius_m = std::min(radius_m, last.top_speed_m_s * (sweep.end_s() - last.time_s));
  radius_m = std::max(radius_m, kNarrowestSearchM);
  PosePrior prior;
  if (out_of_reach(predicted.forecast)) {
    prior = [&](const Pose& pose) { return plausibility(pose, expected.pose, radius_m / 3); };
  }
  double turn_rad = std::max(3.0 * spread.turn_rad, kNarrowestSearchRad);
  // Beyond a quarter turn, all headings cost no more.
  if (turn_rad > std::numbers::pi / 2) turn_rad = std::numbers::pi;
  if (!blind && grade(plain.fit, scene.usual) == Grade::kGood) turn_rad = std::min(turn_rad, 2 * kNarrowestSearchRad);

  auto [poses, settled] = search_.search(scene.map, guesses, std::min(radius_m, kWidestSearchM), turn_rad, prior);
  // Where the view has opened on much that is new, the right pose has few inliers. It can still win by its conflicts.
  for (const Pose& guess :
       std::span(settled).last(grade(plain.fit, scene.usual) != Grade::kGood ? settled.size() : blind)) {
    if (std::ranges::none_of(poses, [&](const Pose& pose) { return search_.same_place(pose, guess); }))
      poses.push_back(guess);
  }
  const auto begin_at = [&](const Pose& pose) {
    const MovingPose found{
        pose, velocity_at(pose, expected, last, sweep.end_s() - last.time_s, predicted.imu_use == ImuUse::kFused)};
    State state = scene.estimator.begin(predicted, scene.measured, found.steady_from(sweep.end_s()), kFoundPoseSigma,
                                        attempt.trust);
    state.settled = predicted.settled;
    return state;
  };
  std::vector<Solution> solutions;
  for (const Pose& pose : poses) {
    if (slow && (pose.position - expected.pose.position).norm() > radius_m + kNarrowestSearchM / 2) continue;
    solutions.push_back(scene.estimator.solve(begin_at(pose), scene.map, kWideInflation, scene.times));
    // A slow sensor maps this pose at once, and no later scan settles it.
    if (slow)
      solutions.back() =
          scene.estimator.solve(std::move(solutions.back().state), scene.map, kWideInflation, scene.times);
    // The edge of the map draws a scan back along an open direction, where the forecast knows better.
    const Eigen::Vector3d slid = solutions.back().end.pose.position - expected.pose.position;
    if (blind && solutions.back().degenerate() && slid.norm() < kNarrowestSearchM) {
      Pose held = solutions.back().end.pose;
      const Eigen::Vector3d way = expected.velocity.head<3>().normalized();
      held.position -= way * way.dot(solutions.back().state.newest.degeneracy.open_translations() * slid);
      State state = begin_at(held);
      state.inherited = std::make_shared<const NormalEquations>(state.trajectory.prior);
      solutions.back() = scene.estimator.solve(std::move(state), scene.map, {}, scene.times);
      solutions.back().state.inherited.reset();
    }
  }
  // A pose that leaves a direction open is found anywhere along it, so it cannot lead unless a guess suggests it too.
  // With one plane's worth of constraint, it is not even a rival.
  const auto holds_up = [&](const Solution& solution, int most_open) {
    return solution.state.newest.degeneracy.directions() <= most_open ||
           std::ranges::any_of(guesses, [&](const Pose& guess) { return are_near(guess, solution.end.pose); });
  };
  std::erase_if(solutions, [&](const Solution& solution) { return !holds_up(solution, 2); });
  if (!slow)
    std::stable_partition(solutions.begin(), solutions.end(),
                          [&](const Solution& solution) { return holds_up(solution, 0); });
  // The plain solution has kept its past, so it stands in for the one at its place unless that fits better.
  const auto twin = std::ranges::find_if(solutions, [&](const Solution& other) { return same_place(other, plain); });
  if (twin == solutions.end()) {
    if (solutions.empty() || (plain.fit.weight > solutions.front().fit.weight && !blind))
      solutions.insert(solutions.begin(), plain);
  } else if (plain.fit.weight > twin->fit.weight - std::sqrt(twin->fit.weight)) {
    *twin = plain;
  }
  return solutions;
}

std::optional<Evidence> hold_contest(const Relocalizer::Scene& scene, std::vector<Solution>& hypotheses,
                                     std::span<const Pose> credible) {
  std::vector<std::pair<int, Solution>> fitting;
  int cast = 0;
  for (const Solution& solution : hypotheses) {
    const auto same = [&](const auto& other) { return same_place(other.second, solution); };
    if (std::ranges::any_of(fitting, same)) continue;
    const SweepMotion motion = scene.estimator.motion_of(solution.state, solution.state.newest, scene.map.origin());
    const RayCount rays = cast_rays(*scene.measured.sweep, motion, scene.map);
    // The best of a search always fits somewhat, so it needs few conflicts or else a fit that leaves no doubt.
    const Grade fit = grade(solution.fit, scene.usual);
    const double most_conflicts = (fit == Grade::kGood ? 2 : 1) * kMostConflicts * rays.cast;
    cast = rays.cast;
    if (fit != Grade::kPoor && rays.conflicts <= most_conflicts) fitting.emplace_back(rays.conflicts, solution);
  }
  // A door that opens changes the scene more than a wrong pose would. So unless another place explains the scan, the
  // one near the last stays. A fast sensor can wait for a better fit; a slow one would be further off with each scan.
  const bool slow = is_slow(scene.measured.period_s);
  const auto convinces = [&](const auto& entry) { return explains(entry.second.fit, scene.usual); };
  if (slow ? std::ranges::count_if(fitting, convinces) != 1 : fitting.empty()) {
    // A pose that stays behind has more inliers, but fewer of them on thin planes.
    const auto merit = [](const Solution& solution) {
      return std::pair(!solution.degenerate(), solution.fit.sharp_weight);
    };
    const Solution* kept = nullptr;
    for (const Solution& solution : hypotheses) {
      const auto near = [&](const Pose& pose) { return are_near(solution.end.pose, pose); };
      const bool fits = slow ? 3 * solution.fit.sharp_weight >= kLeastCorrespondences
                             : grade(solution.fit, scene.usual) == Grade::kGood;
      if (fits && std::ranges::any_of(credible, near) && (kept == nullptr || merit(solution) > merit(*kept)))
        kept = &solution;
    }
    if (kept != nullptr || fitting.empty()) {
      const Evidence evidence = kept != nullptr ? Evidence::kUnconfirmed : Evidence::kPoorFit;
      hypotheses = {kept != nullptr ? *kept : hypotheses.front()};
      return evidence;
    }
  }

  // Counts are Poisson-distributed.
  const int fewest = std::ranges::min_element(fitting, {}, [](const auto& entry) { return entry.first; })->first;
  hypotheses.clear();
  for (auto& [conflicts, solution] : fitting) {
    if (conflicts - fewest <= kNormalGate * std::sqrt(conflicts + fewest)) hypotheses.push_back(std::move(solution));
  }
  if (hypotheses.size() > 1) return Evidence::kRivals;
  const Solution& winner = hypotheses.front();
  // One that fits worse than the scans before the gap would spoil the map, so it waits as rivals do.
  if (grade(winner.fit, {scene.usual.full_quality, 0}) != Grade::kGood) return Evidence::kRivals;
  const bool explained = explains(winner.fit, scene.usual) && fewest <= kMostConflicts * cast;
  if (winner.degenerate() || !explained) return Evidence::kUnconfirmed;
  return std::nullopt;
}

}  // namespace tharsis
