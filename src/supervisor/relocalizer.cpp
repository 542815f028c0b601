#include "supervisor/relocalizer.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/statistics.hpp"
#include "estimator/process_noise.hpp"
#include "supervisor/contest.hpp"

namespace tharsis {
namespace {

/// The floor plan's cells are then a metre wide.
constexpr double kWidestSearchM = 16.0;
/// A carrier may also have braked or sped up beyond all expectation.
constexpr double kLeastPlausibility = 0.2;

// A pose that stays behind has more of the scan in the map, so by its inliers alone it would win in any aisle.
double plausibility(const Pose& pose, const Pose& predicted, double sigma_m) {
  return kLeastPlausibility + std::exp(-(pose.position - predicted.position).squaredNorm() / (2 * sigma_m * sigma_m));
}

Vector6d velocity_at(const Pose& found, const MovingPose& predicted, const LastSeen& last, double elapsed_s,
                     bool is_known) {
  Vector6d velocity = rotate_tangent(found.rotation * predicted.pose.rotation.conjugate()) * predicted.velocity;
  if (is_known) return velocity;
  // A car's velocity turns with it and a drone's need not: the way that was covered tells which.
  const Eigen::Vector3d covered = (found.position - last.at.pose.position) / std::max(elapsed_s, 0.01);
  const Eigen::Vector3d kept = last.at.velocity.head<3>();
  const Eigen::Vector3d turned = found.rotation * (last.at.pose.rotation.conjugate() * kept);
  const double off_arc = ((turned + kept) / 2 - covered).norm();
  // One that has stopped meanwhile has done neither.
  velocity.head<3>() = off_arc < std::min((kept - covered).norm(), covered.norm()) ? turned : covered;
  return velocity;
}

}  // namespace

LastSeen LastSeen::after(double now_s, const SplineSample& now) const {
  const Eigen::Vector3d up = now.pose.rotation * Eigen::Vector3d::UnitZ();
  const double step_s = now_s - time_s;
  const double speed_m_s = time_s > 0 && step_s > 0 ? (now.pose.position - at.pose.position).norm() / step_s : 0;
  // Along a corridor, the velocity within one sweep can be mostly noise. The way since the last one bounds it.
  Vector6d velocity = now.velocity;
  const double most_m_s = speed_m_s + first_motion_model().acceleration[0] * step_s / 2;
  if (time_s > 0 && is_slow(step_s) && velocity.head<3>().norm() > most_m_s) {
    velocity.head<3>() = (now.pose.position - at.pose.position) / step_s;
  }
  return {now_s,
          {now.pose, velocity},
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
  const bool slow = is_slow(scene.measured.period_s);
  const double elapsed_s = sweep.end_s() - last.time_s;
  if ((blind || slow) && !by_gyro) {
    expected.velocity.head<3>() = last.at.velocity.head<3>();
    // Slow scans are often keyframes, which come late because the carrier has stopped.
    const double moving_s = slow ? std::min(elapsed_s, scene.measured.period_s) : elapsed_s;
    expected.pose.position = last.at.pose.position + expected.velocity.head<3>() * moving_s;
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
  if (predicted.imu_use != ImuUse::kFused && elapsed_s > kMemoryS) {
    guesses.insert(guesses.begin() + 1, Pose{upright, last.at.pose.position});
  }
  const Inflation spread = spread_of(predicted.forecast);
  double radius_m = 3.0 * spread.shift_m;
  // Over seconds, the motion model allows speeds that this carrier has never had.
  if (slow) radius_m = std::min(radius_m, last.top_speed_m_s * elapsed_s);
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
  scene.costs.begin_task();
  const auto begin_at = [&](const Pose& pose) {
    // A jump that the stamps leave no time for says nothing about the velocity.
    const bool jumped = !slow && !out_of_reach(predicted.forecast) &&
                        (pose.position - expected.pose.position).norm() > kNarrowestSearchM / 2;
    const bool knows_velocity = jumped || predicted.imu_use == ImuUse::kFused;
    const MovingPose found{pose, velocity_at(pose, expected, last, elapsed_s, knows_velocity)};
    State state = scene.estimator.begin(predicted, scene.measured, found.steady_from(sweep.end_s()),
                                        RigidSearch::kFoundInflation.shift_m, attempt.trust);
    state.settled = predicted.settled;
    return state;
  };
  std::vector<Solution> solutions;
  for (const Pose& pose : poses) {
    solutions.push_back(scene.estimator.solve(
        begin_at(pose), scene.map, {.inflation = RigidSearch::kFoundInflation, .sampled = true}, scene.costs));
    // The edge of the map draws a scan back along an open direction, where the forecast knows better.
    const Eigen::Vector3d slid = solutions.back().end.pose.position - expected.pose.position;
    const double sigma_m = std::max(std::min(radius_m, kWidestSearchM) / 3, kNarrowestSearchM);
    if (blind && solutions.back().degenerate() && slid.norm() < sigma_m) {
      Pose held = solutions.back().end.pose;
      const Eigen::Vector3d way = expected.velocity.head<3>().normalized();
      held.position -= way * way.dot(solutions.back().state.newest.degeneracy.open_translations() * slid);
      scene.costs.begin_task();
      State state = begin_at(held);
      state.inherited = std::make_shared<const NormalEquations>(state.trajectory.prior);
      solutions.back() = scene.estimator.solve(std::move(state), scene.map, {}, scene.costs);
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
  std::stable_partition(solutions.begin(), solutions.end(),
                        [&](const Solution& solution) { return holds_up(solution, 0); });
  // The plain solution stands in for the one at its place unless that fits better: clearly so, if it has kept its past.
  const auto twin = std::ranges::find_if(solutions, [&](const Solution& other) { return same_place(other, plain); });
  if (twin == solutions.end()) {
    if (solutions.empty() || (plain.fit.weight > solutions.front().fit.weight && !blind))
      solutions.insert(solutions.begin(), plain);
  } else if (plain.fit.weight > twin->fit.weight - (plain.state.inherited ? std::sqrt(twin->fit.weight) : 0)) {
    *twin = plain;
  }
  return solutions;
}

}  // namespace tharsis
