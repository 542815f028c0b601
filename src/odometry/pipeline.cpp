#include "odometry/pipeline.hpp"

#include <utility>

#include "base/stopwatch.hpp"
#include "estimator/paper_window.hpp"
#include "estimator/smoother.hpp"

namespace tharsis {
namespace {

/// A map of fewer keyframes is so sparse that it needs each scan at once.
constexpr std::size_t kSparseMapKeyframes = 3;
/// The first pose of a map defines it, so this is only small.
constexpr double kFirstPoseSigma = 1e-3;

std::unique_ptr<Estimator> make_estimator(const Options& options, const Workers& workers) {
  if (options.spline.knot_interval_s == 0) return std::make_unique<PaperWindow>(options, workers);
  return std::make_unique<Smoother>(options, workers);
}

Estimate estimate_of(const Solution& solution, const Decision& decision) {
  const State& state = solution.state;
  const Sweep& sweep = *state.newest.sweep;
  const Matrix6d to_sensor = rotate_tangent(solution.end.pose.rotation.conjugate());
  Estimate estimate;
  estimate.T_odom_lidar = solution.end.pose.isometry();
  estimate.status = decision.status;
  estimate.reason = decision.reason;
  estimate.imu = state.imu_use;
  estimate.twist = to_sensor * solution.end.velocity;
  estimate.twist_covariance = to_sensor *
                              velocity_covariance(*solution.posterior, state.trajectory.spline, sweep.end_s()) *
                              to_sensor.transpose();
  estimate.points = static_cast<int>(sweep.points.size());
  estimate.surfels = solution.fit.surfels;
  estimate.matches = static_cast<int>(std::lround(solution.fit.weight));
  estimate.kappa = solution.fit.kappa();
  return estimate;
}

}  // namespace

Pipeline::Pipeline(const Options& options, int threads)
    : options_(options),
      workers_(threads),
      estimator_(make_estimator(options, workers_)),
      relocalizer_(options),
      map_(options.map, options.surfels),
      keyframes_(options.map) {}

Estimate Pipeline::process(const Measured& measured, Findings& findings) {
  StageTimes times;
  bool keyframe = tentative_ && !measured.revokes_last && commit(std::move(*tentative_), times);
  tentative_.reset();
  Belief next = committed_.value();
  Supervisor& supervisor = next.supervisor;

  ImuTrust trust = supervisor.imu().trust(measured, next.state.trajectory.inertial);
  State predicted = estimator_->predict(next.state, measured, trust);
  supervisor.expect(predicted, measured);
  std::vector<Solution> solutions = {track(predicted, supervisor, times)};
  if (supervisor.doubts_imu(solutions[0], measured)) {
    const State without_imu = estimator_->predict(next.state, measured, {});
    const Solution alone = track(without_imu, supervisor, times);
    if (supervisor.blames_imu(solutions[0], alone, measured)) {
      std::tie(trust, predicted, solutions[0]) = std::tuple(ImuTrust(), without_imu, alone);
    }
  }

  const Relocalizer::Scene scene{*estimator_, measured, map_, supervisor.usual_fit(), times};
  const bool contested = supervisor.doubts_place(solutions[0]);
  if (supervisor.starts_search(solutions[0])) {
    solutions = relocalizer_.search(scene, predicted, solutions[0], supervisor.last_seen(), trust, supervisor.blind());
  }
  for (const State& rival : next.rivals) {
    solutions.push_back(track(estimator_->predict(rival, measured, trust), supervisor, times));
  }
  const Decision decision = [&] {
    const auto contest = contested ? hold_contest(scene, solutions) : std::nullopt;
    return supervisor.decide(solutions[0], contest, findings);
  }();

  next.rivals.clear();
  for (std::size_t i = 1; decision.next == Phase::kRelocalizing && i < solutions.size(); ++i) {
    next.rivals.push_back(estimator_->settle(solutions[i], {}));
  }
  if (contested && decision.accepted()) {
    // The search has moved the pose at least this far, whatever the forecast claimed.
    const Vector6d jump = solutions[0].end.pose.minus(predicted.forecast.pose);
    const Matrix6d to_origin = lever(-predicted.forecast.pose.position);
    if (next.doubt.isZero(0))
      next.doubt = to_origin * (predicted.forecast.covariance + jump * jump.transpose()) * to_origin.transpose();
  }
  Estimate estimate = conclude(decision.accepted() ? solutions[0] : solution_of(predicted, solutions[0].fit), decision,
                               measured, next, findings);
  if (measured.tentative) {
    tentative_ = std::move(next);
  } else {
    keyframe |= commit(std::move(next), times);
  }
  estimate.keyframe = keyframe;
  estimate.times = times;
  return estimate;
}

Solution Pipeline::track(const State& predicted, const Supervisor& supervisor, StageTimes& times) const {
  if (!supervisor.worth_solving()) return solution_of(predicted);
  Solution solution = estimator_->solve(predicted, map_, reachable(spread_of(predicted.forecast)), times);
  for (int i = 0; i < 1; ++i) {
    if (!supervisor.wants_second_solve(solution)) return solution;
    solution = estimator_->solve(std::move(solution.state), map_, kWideInflation, times);
  }
  return solution;
}

/// Fills in all of `next` that depends on the decision.
Estimate Pipeline::conclude(Solution solution, const Decision& decision, const Measured& measured, Belief& next,
                            Findings& findings) const {
  Estimate estimate = estimate_of(solution, decision);
  if (decision.doubt == Doubt::kPermanent) next.uncertainty.note_jump(next.doubt, Eigen::Vector3d::Zero());
  if (decision.doubt != Doubt::kHeld) next.doubt.setZero();
  const Matrix6d from_origin = lever(solution.end.pose.position);
  estimate.covariance = next.uncertainty.add(solution) + from_origin * next.doubt * from_origin.transpose();
  next.posterior = solution.posterior;

  if (decision.map == MapAction::kRenew) {
    next.uncertainty.note_jump(solution.covariance, solution.end.pose.position);
    first_solution(solution.state, measured,
                   MovingPose{solution.end.pose, solution.end.velocity}.steady_from(measured.sweep->end_s()), next);
    return estimate;
  }
  const std::optional<Recalibration> change =
      decision.accepted() ? next.supervisor.imu().observe(solution, measured, findings) : std::nullopt;
  // The next sweep has no control point in common with this one.
  const bool far_apart = measured.period_s - (measured.sweep->last_s - measured.sweep->first_s) > 0.4;
  next.state = estimator_->settle(solution, {.mappable = decision.map == MapAction::kExtend,
                                             .at_once = far_apart || map_.insertions() < kSparseMapKeyframes});
  if (change) {
    next.state.trajectory.reopen(change->inertial, change->sigmas);
    next.state.imu_noise_scale = kFirstNoiseScale;
  }
  return estimate;
}

/// Leaves `next` at the start of a new map.
Solution Pipeline::first_solution(const State& known, const Measured& measured, const Guess& guess,
                                  Belief& next) const {
  const ImuTrust trust = next.supervisor.imu().trust(measured, known.trajectory.inertial);
  Solution solution = solution_of(estimator_->begin(known, measured, guess, kFirstPoseSigma, trust));
  next.supervisor.begin_at(solution);
  next.state = estimator_->settle(solution, {.mappable = true, .at_once = true});
  next.rivals.clear();
  next.renews_map = true;
  return solution;
}

Estimate Pipeline::begin(const Measured& measured, const Guess& guess, const Inertial& given, bool imu_trusted,
                         Findings& findings) {
  Belief next{{}, Supervisor(options_, given, imu_trusted), {}, {}, Matrix6d::Zero(), {}};
  next.state.trajectory = Trajectory::before_start(given, inertial_sigmas(options_.imu));
  const Solution solution = first_solution(State(next.state), measured, guess, next);
  next.uncertainty.add(solution);
  next.posterior = solution.posterior;
  next.supervisor.imu().observe(solution, measured, findings);
  Estimate estimate = estimate_of(solution, {});
  tentative_.reset();
  estimate.keyframe = commit(std::move(next), estimate.times);
  return estimate;
}

void Pipeline::renew_map(const Measured& measured) {
  Belief next = *belief();
  const SplineSample now = next.state.now();
  first_solution(State(next.state), measured, MovingPose{now.pose, now.velocity}.steady_from(measured.sweep->end_s()),
                 next);
  tentative_.reset();
  StageTimes times;
  commit(std::move(next), times);
}

void Pipeline::restart_imu(const Inertial& given) {
  for (std::optional<Belief>* belief : {&committed_, &tentative_}) {
    if (!*belief) continue;
    (*belief)->state.trajectory.reopen(given, inertial_sigmas(options_.imu));
    (*belief)->supervisor.imu() = ImuSupervisor(options_.imu, given, true);
  }
}

/// The only place where the belief and the map change. Returns whether the map grew.
bool Pipeline::commit(Belief next, StageTimes& times) {
  const Stopwatch stopwatch(times.map_ms);
  if (std::exchange(next.renews_map, false)) map_.clear();
  bool grew = false;
  for (const SettledScan& scan : std::exchange(next.state.settled, {})) {
    if (!keyframes_.offer(scan, map_)) continue;
    grew = true;
    if (!scan.degenerate) next.uncertainty.note_keyframe();
  }
  map_.follow(next.state.now().pose.position);
  committed_ = std::move(next);
  return grew;
}

}  // namespace tharsis
