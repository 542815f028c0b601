#include "estimator/smoother.hpp"

#include <algorithm>
#include <utility>

#include "base/stopwatch.hpp"
#include "estimator/keyframes.hpp"
#include "estimator/process_noise.hpp"

namespace tharsis {
namespace {

/// The robust kernel's reach on a thin plane. While the inflation is wider, a sample of the points finds the way.
constexpr double kKernelReachM = kRobustWidth * kRangeNoiseM;
/// A hundred points to each of half as many slices, which fix its pose to well within that reach.
constexpr std::size_t kCoarseSlices = kSlices / 2;
constexpr std::size_t kCoarsePoints = 100 * kCoarseSlices;
/// The map needs all of the budget's points to fill its cells. One in this many fixes a pose about as well as that map
/// allows.
constexpr std::size_t kSampleStride = 3;
/// A scan that begins from a guess has few inliers, and creeps. Stopping it sooner turns the map at doorways.
constexpr double kGuessConvergedM = kConvergedM * 0.3;
/// Coarse iterations use cells of this many inflations, so that the right surface is in reach, and a cell's
/// walls fade over about one inflation.
constexpr double kCellsPerInflation = 1 / Locations::kFadeWidth;
/// The spline is carried over a long time in steps of this many knots, which keeps the equations small.
constexpr double kKnotsPerStep = 4;

std::size_t stride_of(const Sweep& sweep) {
  return std::max<std::size_t>((sweep.points.size() + kCoarsePoints / 2) / kCoarsePoints, 1);
}

double width_m(const Inflation& inflation, double range_m) { return inflation.shift_m + inflation.turn_rad * range_m; }

}  // namespace

Smoother::Smoother(const Options& options, const Workers& workers)
    : options_(options), workers_(workers), surfelizer_(options), slices_(std::max(options.spline.window, 1)) {}

State Smoother::begin(const State& known, const Measured& measured, const Guess& guess, double pose_sigma,
                      ImuTrust trust) const {
  const Sweep& sweep = *measured.sweep;
  State state;
  state.trajectory = known.trajectory;
  state.motion = known.newest.sweep ? known.motion : first_motion_model();
  state.imu_noise_scale = known.newest.sweep ? known.imu_noise_scale : kFirstNoiseScale;
  state.trajectory.start(options_.spline.order, options_.spline.knot_interval_s, sweep.start_s(), sweep.end_s(), guess,
                         state.motion, pose_sigma);
  // A rigid scan has no duration, and the samples may begin only with the sweep.
  const double from_s = sweep.rigid() ? sweep.end_s() - options_.spline.knot_interval_s / 2 : sweep.start_s();
  state.trajectory.fused_until_s = from_s;
  state.imu_use = fuse_imu(state, *measured.imu, from_s, sweep.end_s(), trust, options_.imu);
  state.reached_s = sweep.end_s();
  WindowScan scan;
  scan.sweep = measured.sweep;
  admit(std::move(scan), state);
  return state;
}

void Smoother::extend(State& state, const Measured& measured, double to_s, ImuTrust trust) const {
  state.trajectory.extend_to(to_s, state.motion);
  state.imu_use = fuse_imu(state, *measured.imu, state.reached_s, to_s, trust, options_.imu);
  if (state.wheels.wanted) fuse_wheels(state.trajectory, *measured.wheels, state.reached_s, to_s, state.wheels);
  state.reached_s = std::max(state.reached_s, to_s);
}

State Smoother::predict(State state, const Measured& measured, ImuTrust trust) const {
  const Sweep& sweep = *measured.sweep;
  const double step_s = kKnotsPerStep * options_.spline.knot_interval_s;
  state.inherited.reset();
  if (sweep.start_s() - state.reached_s > 2 * step_s) {
    retire(state, 0, true);
    while (sweep.start_s() - state.reached_s > 1.5 * step_s) {
      state.trajectory.forget_before(state.reached_s);
      extend(state, measured, state.reached_s + step_s, trust);
    }
    state.trajectory.forget_before(state.reached_s);
  } else {
    double needed_s = std::min(state.reached_s, sweep.start_s());
    if (!state.window.empty()) needed_s = std::min(needed_s, state.window.front().sweep->start_s());
    if (state.retired) needed_s = std::min(needed_s, state.retired->sweep->start_s());
    state.trajectory.forget_before(needed_s);
    state.inherited = std::make_shared<const NormalEquations>(state.trajectory.prior);
  }
  extend(state, measured, sweep.end_s(), trust);
  WindowScan scan;
  scan.sweep = measured.sweep;
  scan.degeneracy = state.newest.degeneracy;
  admit(std::move(scan), state);
  return state;
}

Smoother::Detail Smoother::detail_for(const WindowScan& scan, const Levels& levels, const Inflation& inflation) const {
  const Sweep& sweep = *scan.sweep;
  const float least_m = std::max(sweep.least_cell_m, options_.registration.mixture ? kLeastMixtureCellM : 0);
  const int finest = std::min(levels.level_from(least_m) + scan.degeneracy.coarsening(), levels.count - 1);
  const double inflation_m = width_m(inflation, sweep.typical_range_m);
  if (inflation_m <= kKernelReachM || options_.registration.mixture) return {false, finest};
  const double cell_m = kCellsPerInflation * inflation_m;
  return {true, std::max(finest, levels.level_from(static_cast<float>(cell_m)))};
}

void Smoother::surfelize(const State& state, const LocalMap& map, const Detail& detail,
                         const std::optional<Detail>& last, bool sampled, StageTimes& times) const {
  const Stopwatch stopwatch(times.bin_ms);
  for (std::size_t i = last ? state.window.size() - 1 : 0; i < state.window.size(); ++i) {
    const WindowScan& scan = state.window[i];
    const Sweep& sweep = *scan.sweep;
    const bool newest = i + 1 == state.window.size();
    if (!newest && scan.terms.empty()) {
      for (Slice& slice : slices_[i]) slice.clear(sweep.middle_s());
    } else if (!surfelizer_.takes_single_points()) {
      const Detail own = newest ? detail : detail_for(scan, map.levels(), {});
      const Binning binning{sweep.rigid() ? 1 : BinKey::kMostParts, 1, own.level};
      surfelizer_.by_time(sweep.points, motion_of(state, scan, map.origin()), binning, sweep.stamp_s, slices_[i]);
    } else if (newest && detail.coarse) {
      if (last && last->coarse) continue;
      for (Slice& slice : slices_[i]) slice.clear(sweep.middle_s());
      surfelizer_.as_points(sweep, stride_of(sweep), 0, std::span(slices_[i]).first(kCoarseSlices));
    } else if (!last || last->coarse) {
      // Without an accelerometer, the pose at the end of a sweep hangs on its last points.
      const bool even = sweep.rigid() || state.imu_use == ImuUse::kFused;
      const std::size_t stride = sampled ? std::clamp<std::size_t>(stride_of(sweep) / 2, 1, kSampleStride) : 1;
      surfelizer_.as_points(sweep, stride, even ? 0 : kSlices / 4, slices_[i]);
    }
  }
}

void Smoother::follow_points(const State& state, const LocalMap& map, const Detail& detail, StageTimes& times) const {
  const Stopwatch stopwatch(times.associate_ms);
  for (std::size_t i = 0; i < state.window.size(); ++i) {
    const WindowScan& scan = state.window[i];
    const SweepMotion motion = motion_of(state, scan, map.origin());
    const Detail own = i + 1 == state.window.size() ? detail : detail_for(scan, map.levels(), {});
    workers_.for_each(kSlices, [&](std::size_t k) {
      Slice& slice = slices_[i][k];
      if (slice.stale)
        slice.follow(map, motion.around(static_cast<float>(slice.time_s - scan.sweep->stamp_s)), own.level);
    });
  }
}

// An open direction is left to the forecast, unless that is a guess across a long time: then a weak fit is better.
bool Smoother::holds_open_directions(const State& state) {
  return state.inherited || state.imu_use == ImuUse::kFused || state.wheels.fused;
}

void Smoother::judge_degeneracy(State& state, const LocalMap& map, int level, Costs& costs) const {
  const Stopwatch stopwatch(costs.times.solve_ms);
  WindowScan& scan = state.window.back();
  const Sweep& sweep = *scan.sweep;
  const Pose expected = state.forecast.pose.plus(state.forecast.velocity * (sweep.middle_s() - sweep.end_s()));
  // An accelerometer cannot carry a velocity that no scan has shown yet.
  const bool carries = state.imu_use == ImuUse::kFused && map.insertions() >= kSparseMapKeyframes;
  scan.degeneracy = Degeneracy::of({.slices = slices_[state.window.size() - 1],
                                    .map = map,
                                    .single_points = surfelizer_.takes_single_points(),
                                    .finest_level = level,
                                    .range_m = sweep.typical_range_m,
                                    .releases = holds_open_directions(state),
                                    .has_accelerometer = carries,
                                    .to_forecast = expected.minus(state.trajectory.spline.pose(sweep.middle_s()))},
                                   scan.degeneracy, costs);
}

Solution Smoother::solve(State state, const LocalMap& map, Effort effort, Costs& costs) const {
  Inflation inflation = effort.inflation;
  const double range_m = state.newest.sweep->typical_range_m;
  const auto [mixture, searches, iterations] = options_.registration;
  const bool single_points = surfelizer_.takes_single_points();
  const bool holds = holds_open_directions(state);
  Registration registration(state, map, std::span(slices_).first(state.window.size()), workers_, costs, holds);

  std::optional<Detail> last_detail;
  bool judged = false;
  // Coarse iterations that are repeated cost little, so as many again are allowed.
  for (int iteration = 0, repeats = 0; iteration < iterations + repeats; ++iteration) {
    const int left = iterations + repeats - iteration - 1;
    if (left < 2) inflation = {};
    const Detail detail = detail_for(state.window.back(), map.levels(), inflation);
    const bool same = last_detail == detail;
    // Binned surfels, and a scan that began from a guess, are renewed all together.
    if (same && !registration.place(detail.coarse || !single_points || !holds ? 0 : kConvergedM)) break;
    const bool fresh = !same || registration.moved_since_association_m() > kStaleShare * range_m;
    if (fresh) {
      surfelize(state, map, detail, std::exchange(last_detail, detail), effort.sampled, costs.times);
      registration.place();
      registration.note_association();
    }
    if (single_points) follow_points(state, map, detail, costs.times);
    if (!single_points && fresh) registration.associate(mixture ? Reach::kNeighbours : Reach::kOwnCell);
    registration.weigh(detail.coarse ? inflation : Inflation{});
    // Inflation makes every surfel face every way, so the coarse steps go by what the last scan showed.
    if (holds && fresh && !detail.coarse && !(judged && same && costs.over_budget())) {
      judge_degeneracy(state, map, detail.level, costs);
      judged = true;
      if (detail_for(state.window.back(), map.levels(), {}).level > detail.level && left > 0) continue;
    }

    const double step_m = registration.maximize(mixture);
    if (!detail.coarse) {
      if (step_m < (holds ? kConvergedM : kGuessConvergedM)) break;
      inflation = {};
    } else if (step_m > 2 * width_m(inflation, range_m) && repeats < iterations) {
      // The pose is still well outside the inflation.
      ++repeats;
    } else {
      inflation = {inflation.shift_m / 3, inflation.turn_rad / 3};
    }
  }
  // What is only reported is judged once, where the scan has come to rest.
  if (!holds && last_detail) judge_degeneracy(state, map, last_detail->level, costs);
  const Stopwatch stopwatch(costs.times.solve_ms);
  const Fit fit = registration.fit();
  return solution_of(std::move(state), fit, registration.posterior());
}

// A scan's terms stay in the prior when it leaves the window.
void Smoother::retire(State& state, std::size_t kept_scans, bool at_once) const {
  const auto hand_on_retired = [&] {
    if (!state.retired) return;
    const WindowScan& scan = *state.retired;
    if (scan.mappable && scan.degeneracy.directions() == 0) {
      learn_process_noise({scan.sweep->middle_s(), state.trajectory.spline.pose(scan.sweep->middle_s())}, state);
    }
    hand_on(scan, state);
    state.retired.reset();
  };
  while (state.window.size() > kept_scans) {
    state.window.front().add_terms(state.trajectory.spline, state.trajectory.prior);
    hand_on_retired();
    state.retired = std::move(state.window.front());
    state.window.erase(state.window.begin());
  }
  if (at_once) hand_on_retired();
}

State Smoother::settle(const Solution& solution, Settling settling) const {
  State state = solution.state;
  WindowScan& scan = state.window.back();
  scan.mappable = settling.mappable;
  if (is_fused(state.imu_use) && !scan.terms.empty() && state.retired) {
    const double step_s = scan.sweep->end_s() - state.retired->sweep->end_s();
    state.imu_noise_scale = adapted_noise_scale(state.imu_noise_scale, solution.innovation, step_s);
  }
  retire(state, settling.at_once ? 0 : slices_.size() - 1, settling.at_once);
  return state;
}

}  // namespace tharsis
