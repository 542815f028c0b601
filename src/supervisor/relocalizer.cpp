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
constexpr double kFoundPoseSigma = 0.05;
/// People, cars and doors that have moved explain up to this share of conflicts.
constexpr double kMostConflicts = 0.1;

// A pose that stays behind has more of the scan in the map, so by its inliers alone it would win in any aisle.
double plausibility(const Pose& pose, const Pose& last, const Pose& predicted, double sigma_m) {
  const Eigen::Vector3d off = pose.position - predicted.position;
  // A car that has turned has driven an arc.
  const Eigen::Vector3d way = predicted.position - last.position;
  const Eigen::Vector3d bend =
      so3::right_jacobian(so3::log(predicted.rotation * pose.rotation.conjugate())) * way - way;
  return kLeastPlausibility +
         std::exp(-std::min(off.squaredNorm(), (off - bend).squaredNorm()) / (2 * sigma_m * sigma_m));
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

bool same_place(const Solution& a, const Solution& b) {
  const Sweep& sweep = *a.state.newest.sweep;
  return displacement_m(a.end.pose.minus(b.end.pose), sweep.typical_range_m) < std::max(sweep.least_cell_m, 0.25F);
}

}  // namespace

LastSeen LastSeen::after(double now_s, const SplineSample& now) const {
  const Eigen::Vector3d up = now.pose.rotation * Eigen::Vector3d::UnitZ();
  // At the spline's end few points hold the velocity, so the way from the last scan tells it better.
  Vector6d velocity = now.velocity;
  const double step_s = now_s - time_s;
  if (step_s > kMemoryS / 50 && step_s < kMemoryS / 4 && time_s > 0)
    velocity.head<3>() = (now.pose.position - at.pose.position) / step_s;
  return {now_s, {now.pose, velocity}, usual_up + memory_share((now_s - time_s) / 2) * (up - usual_up)};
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
  const double radius_m = std::max(3.0 * spread.shift_m, kNarrowestSearchM);
  RigidSearch::Prior prior;
  if (out_of_reach(predicted.forecast)) {
    prior = [&](const Pose& pose) { return plausibility(pose, last.at.pose, expected.pose, radius_m / 3); };
  }
  const double turn_rad = std::clamp(
      3.0 * spread.turn_rad, kNarrowestSearchRad,
      blind || grade(plain.fit, scene.usual) != Grade::kGood ? std::numbers::pi + 0.1 : 2 * kNarrowestSearchRad);

  std::vector<Pose> poses = search_.search(scene.map, guesses, std::min(radius_m, kWidestSearchM), turn_rad, prior);
  // Where the view has opened on much that is new, the right pose has few inliers. It can still win by its conflicts.
  if (grade(plain.fit, scene.usual) != Grade::kGood) {
    for (const Pose& guess : guesses) poses.push_back(search_.refine(scene.map, guess));
  } else if (blind) {
    poses.push_back(search_.refine(scene.map, guesses.back()));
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
    solutions.push_back(scene.estimator.solve(begin_at(pose), scene.map, kWideInflation, scene.times));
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
    // Streets and corridors look much the same the other way round, and so have more in common with the map.
    const bool reversed = pose.rotation.angularDistance(last.at.pose.rotation) > std::numbers::pi / 2 &&
                          pose.rotation.angularDistance(expected.pose.rotation) > std::numbers::pi / 2;
    // One plane's worth of constraint is found anywhere, so it cannot speak for a place that nothing else suggests.
    const auto suggests = [&](const Pose& guess) {
      return (guess.position - pose.position).norm() < kNarrowestSearchM;
    };
    const bool baseless =
        solutions.back().state.newest.degeneracy.directions() >= 3 && std::ranges::none_of(guesses, suggests);
    if (baseless || (reversed && !blind && grade(solutions.back().fit, scene.usual) != Grade::kGood))
      solutions.pop_back();
  }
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
                                     const std::optional<Pose>& forecast) {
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
  if (fitting.empty()) {
    // So soon after the last good scan, a good fit at the forecast is likelier to be in a changed scene than elsewhere.
    const auto expected = std::ranges::find_if(hypotheses, [&](const Solution& solution) {
      return forecast && grade(solution.fit, scene.usual) == Grade::kGood &&
             displacement_m(solution.end.pose.minus(*forecast), 1 / kNarrowestSearchRad) < kNarrowestSearchM;
    });
    const bool found = expected != hypotheses.end();
    hypotheses = {found ? *expected : hypotheses.front()};
    return found ? Evidence::kUnconfirmed : Evidence::kPoorFit;
  }

  // A pose that hardly touches the map has few conflicts for that reason alone.
  const auto grade_of = [&](const auto& entry) { return grade(entry.second.fit, scene.usual); };
  if (std::ranges::count(fitting, Grade::kGood, grade_of) > 0) {
    std::erase_if(fitting, [&](const auto& entry) { return grade_of(entry) >= Grade::kSuspect; });
  }
  // Counts are Poisson-distributed.
  const int fewest = std::ranges::min_element(fitting, {}, [](const auto& entry) { return entry.first; })->first;
  hypotheses.clear();
  for (auto& [conflicts, solution] : fitting) {
    if (conflicts - fewest <= kNormalGate * std::sqrt(conflicts + fewest)) hypotheses.push_back(std::move(solution));
  }
  // Poses that are near each other have as much of the scan in the map, so among them the inliers can be compared.
  for (Solution& other : hypotheses) {
    const Solution& front = hypotheses.front();
    const bool near = (other.end.pose.position - front.end.pose.position).norm() < kNarrowestSearchM;
    if (near && other.fit.weight > front.fit.weight + std::sqrt(front.fit.weight)) std::swap(hypotheses.front(), other);
  }
  if (hypotheses.size() > 1) return Evidence::kRivals;
  const Solution& winner = hypotheses.front();
  const bool explained = explains(winner.fit, scene.usual) && fewest <= kMostConflicts * cast;
  if (winner.degenerate() || !explained) return Evidence::kUnconfirmed;
  return std::nullopt;
}

}  // namespace tharsis
