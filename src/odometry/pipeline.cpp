#include "odometry/pipeline.hpp"

#include <utility>

#include "base/stopwatch.hpp"
#include "estimator/paper_window.hpp"
#include "estimator/smoother.hpp"
#include "supervisor/contest.hpp"

namespace tharsis {
namespace {

/// The first pose of a map defines it, so this is only small.
constexpr double kFirstPoseSigma = 1e-3;

/// Of work, in passes over a scan of the usual size. A routine scan takes one or two.
constexpr std::size_t kPassesPerScan = 50;

std::unique_ptr<Estimator> make_estimator(const Options& options, const Workers& workers) {
  if (options.spline.knot_interval_s == 0) return std::make_unique<PaperWindow>(options, workers);
  return std::make_unique<Smoother>(options, workers);
}

Guess steady_guess(const State& state, const Sweep& sweep) {
  const SplineSample end = state.trajectory.spline.sample(sweep.end_s());
  return MovingPose{end.pose, end.velocity}.steady_from(sweep.end_s());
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
  estimate.wheels_fused = state.wheels.fused;
  estimate.intensity_fused = state.newest.by_intensity;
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
      keyframes_(options.map) {
  map_.reserve();
}

void Pipeline::renew_budget(const Sweep& sweep) {
  // Rare points may double a sweep, but not its budget.
  const std::size_t points = std::max<std::size_t>(Options::Points().budget, sweep.points.size() / 2);
  costs_ = {.times = {}, .budget = kPassesPerScan * points};
}

Estimate Pipeline::process(const Measured& measured, Findings& findings) {
  costs_.times = {};
  costs_.begin_task();
  if (measured.revokes_last) tentative_.reset();
  bool keyframe = tentative_ && commit(std::move(*tentative_), costs_.times);
  Belief next = committed_.value();
  Supervisor& supervisor = next.supervisor;
  next.state.wheels = next.wheels.use(measured);

  Attempt attempt = predict_and_solve(measured, next, costs_);
  std::vector<Solution> solutions;
  const Relocalizer::Scene scene{*estimator_, measured, map_, supervisor.usual_fit(), costs_};
  const bool contested = supervisor.doubts_place(attempt.solution);
  if (supervisor.starts_search(attempt.solution)) {
    solutions = relocalizer_.search(scene, attempt, supervisor.last_seen(), supervisor.blind());
  } else {
    solutions.push_back(std::move(attempt.solution));
  }
  for (const State& rival : next.rivals) {
    solutions.push_back(solve(estimator_->predict(rival, measured, attempt.trust), supervisor, costs_));
  }
  const std::optional<Evidence> contest =
      contested ? hold_contest(scene, solutions, supervisor.credible_poses()) : std::nullopt;
  const Decision decision = supervisor.decide(solutions.front(), contest, findings);

  if (!decision.accepted()) solutions = {solution_of(attempt.predicted, solutions.front().fit)};
  if (contested && decision.accepted()) next.note_doubt(attempt.predicted.forecast, solutions.front().end.pose);
  Estimate estimate = conclude(solutions, decision, measured, next, findings);
  if (measured.tentative) {
    tentative_ = std::move(next);
  } else {
    keyframe |= commit(std::move(next), costs_.times);
  }
  estimate.keyframe = keyframe;
  estimate.times = costs_.times;
  return estimate;
}

// With a sample of the points if that leaves no doubt. Or else with all, and again without the IMU if that is in doubt.
Attempt Pipeline::predict_and_solve(const Measured& measured, Belief& next, Costs& costs) const {
  Supervisor& supervisor = next.supervisor;
  const ImuTrust trust = supervisor.imu().trust(measured, next.state.trajectory.inertial);
  Attempt attempt{trust, estimator_->predict(next.state, measured, trust), {}};
  supervisor.expect(attempt.predicted, measured);
  if (samples_ && supervisor.expects_routine() && map_.insertions() > kSparseMapKeyframes) {
    const Effort effort{reachable(spread_of(attempt.predicted.forecast)), true};
    attempt.solution = estimator_->solve(attempt.predicted, map_, effort, costs);
    if (supervisor.takes_as_routine(attempt.solution, measured)) return attempt;
  }
  attempt.solution = solve(attempt.predicted, supervisor, costs);
  if (!supervisor.doubts_imu(attempt.solution, measured)) return attempt;

  costs.begin_task();
  Attempt alone{{}, estimator_->predict(next.state, measured, {}), {}};
  alone.solution = solve(alone.predicted, supervisor, costs);
  return supervisor.blames_imu(attempt.solution, alone.solution, measured) ? alone : attempt;
}

Solution Pipeline::solve(const State& predicted, const Supervisor& supervisor, Costs& costs) const {
  if (!supervisor.worth_solving()) return solution_of(predicted);
  Solution solution = estimator_->solve(predicted, map_, {reachable(spread_of(predicted.forecast))}, costs);
  if (supervisor.wants_second_solve(solution)) {
    solution = estimator_->solve(std::move(solution.state), map_, {kReach}, costs);
  }
  const Stopwatch stopwatch(costs.times.solve_ms);
  return intensity_.refine(std::move(solution), *estimator_);
}

/// Fills in all of `next` that follows from the decision. The first solution is the one that counts.
Estimate Pipeline::conclude(std::span<const Solution> solutions, const Decision& decision, const Measured& measured,
                            Belief& next, Findings& findings) const {
  const Solution& solution = solutions.front();
  Estimate estimate = estimate_of(solution, decision);
  if (measured.wheels != nullptr) {
    next.uncertainty.note_jump(next.wheels.observe(solution, decision.status == Status::kOk, measured, findings),
                               solution.end.pose.position);
  }
  estimate.covariance = next.add_estimate(solution, decision.doubt);
  next.rivals.clear();
  if (decision.map == MapAction::kRenew) {
    next.uncertainty.note_jump(solution.covariance, solution.end.pose.position);
    begin_map(solution.state, measured, steady_guess(solution.state, *measured.sweep), next);
    return estimate;
  }
  if (decision.next == Phase::kRelocalizing) {
    for (const Solution& rival : solutions.subspan(1)) next.rivals.push_back(estimator_->settle(rival, {}));
  }
  // At a low rate the next sweep has no control point in common with this one, and cannot settle it any further.
  const bool far_apart = is_slow(measured.period_s - (measured.sweep->end_s() - measured.sweep->start_s()));
  next.state = estimator_->settle(solution, {.mappable = decision.map == MapAction::kExtend,
                                             .at_once = far_apart || map_.insertions() < kSparseMapKeyframes});
  if (!decision.accepted()) return estimate;
  if (const std::optional<Recalibration> change = next.supervisor.imu().observe(solution, measured, findings)) {
    next.state.trajectory.reopen(change->inertial, change->sigmas);
    next.state.imu_noise_scale = kFirstNoiseScale;
  }
  return estimate;
}

/// Leaves `next` at the start of a new map.
Solution Pipeline::begin_map(const State& known, const Measured& measured, const Guess& guess, Belief& next) const {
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
  Belief next(Supervisor(options_, given, imu_trusted));
  next.state.trajectory = Trajectory::before_start(given, inertial_sigmas(options_.imu));
  const Solution solution = begin_map(State(next.state), measured, guess, next);
  next.add_estimate(solution, Doubt::kCleared);
  next.supervisor.imu().observe(solution, measured, findings);
  Estimate estimate = estimate_of(solution, {});
  estimate.keyframe = commit(std::move(next), estimate.times);
  return estimate;
}

void Pipeline::renew_map(const Measured& measured) {
  Belief next = *belief();
  begin_map(State(next.state), measured, steady_guess(next.state, *measured.sweep), next);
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
  const bool renews = std::exchange(next.renews_map, false);
  if (renews) {
    map_.clear();
    intensity_.clear();
  }
  if (renews || !next.state.newest.terms.empty()) intensity_.offer(next.state, *estimator_);
  bool grew = false;
  for (const SettledScan& scan : std::exchange(next.state.settled, {})) {
    const std::optional<double> share = keyframes_.offer(scan, next.supervisor.usual_fit().inlier_share, map_);
    grew = grew || share;
    if (share && !scan.degenerate) next.uncertainty.note_keyframe(*share);
  }
  map_.follow(next.state.now().pose.position);
  committed_ = std::move(next);
  tentative_.reset();
  return grew;
}

}  // namespace tharsis
