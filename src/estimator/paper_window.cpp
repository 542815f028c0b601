#include "estimator/paper_window.hpp"

#include <algorithm>
#include <numbers>

#include "base/stopwatch.hpp"

namespace tharsis {
namespace {

/// Eq. 5 takes the shorter way round, so the rotation between two control points must stay well under pi. Over a longer
/// segment a fast drone exceeds that. The knots are then put around its middle, and its polynomials carry on to both
/// ends: they are the same polynomials, and only their coefficients are smaller.
constexpr double kLongestKnotIntervalS = 0.2;
/// In metres and radians, so it says nothing. It only keeps the equations solvable with fewer scans than control
/// points.
constexpr double kRidgeSigma = 100.0;

/// Turns the points of a sweep to its middle, by the gyro. Nothing if its samples do not cover the sweep.
std::optional<SweepMotion> rotation_to_middle(const Sweep& sweep, const Inertial& inertial, const ImuStream& imu) {
  const std::optional<Preintegration> whole = inertial.preintegrate(imu, sweep.start_s(), sweep.end_s());
  if (!whole || !whole->variance.head<3>().allFinite()) return std::nullopt;
  const auto rotation_until = [&](double time_s) {
    return inertial.preintegrate(imu, sweep.start_s(), time_s).value_or(Preintegration{}).rotation;
  };
  const Eigen::Quaterniond& R_lidar_imu = inertial.T_lidar_imu.rotation;
  const Eigen::Quaterniond R_middle_start = R_lidar_imu * rotation_until(sweep.middle_s()).conjugate();
  return SweepMotion::fit(sweep.first_s, sweep.last_s, [&](double time_s) {
    return Pose{.rotation = R_middle_start * rotation_until(sweep.stamp_s + time_s) * R_lidar_imu.conjugate()};
  });
}

}  // namespace

// Eqs. 7 to 10.
void fit_segment(int order, double last_s, std::span<const TimedPose> poses, Trajectory& trajectory) {
  const TimedPose& first = poses.front();
  const double interval_s = std::min(last_s - first.time_s, kLongestKnotIntervalS);
  Spline segment;
  segment.reset(order, (first.time_s + last_s - interval_s) / 2, interval_s);
  while (segment.size() < order) {
    // The fit starts from the straight line between the two poses around each control point.
    const double time_s = segment.control_time_s(segment.size());
    const auto to =
        std::find_if(poses.begin() + 1, poses.end() - 1, [&](const auto& at) { return at.time_s > time_s; });
    const TimedPose& from = *(to - 1);
    segment.push_back(
        from.pose.plus(to->pose.minus(from.pose) * ((time_s - from.time_s) / (to->time_s - from.time_s))));
  }
  trajectory.replace_spline(segment);
  const auto add_ridge = [&](NormalEquations& equations) {
    equations.hessian().diagonal().tail(6 * order).array() += 1 / (kRidgeSigma * kRidgeSigma);
  };
  for (int iteration = 0; iteration < 3; ++iteration) {
    NormalEquations equations = trajectory.prior;
    add_ridge(equations);
    for (const TimedPose& known : poses) {
      const SplineSample at = trajectory.spline.sample(known.time_s);
      equations.add(pose_term(at.pose, known.pose, Matrix6d::Identity() * kRidgeSigma), at);
    }
    trajectory.step(equations);
  }
  add_ridge(trajectory.prior);
}

PaperWindow::PaperWindow(const Options& options, const Workers& workers)
    : options_(options),
      workers_(workers),
      surfelizer_(options),
      slices_(options.spline.window > 0 ? options.spline.window : std::max(3, options.spline.order)) {}

Pose PaperWindow::pose_of(const State& state, const WindowScan& scan, double time_s) const {
  return state.trajectory.spline.pose(scan.sweep->middle_s()) * scan.to_middle.pose(static_cast<float>(time_s));
}

double PaperWindow::known_until_s(const State& state) const {
  return std::max(state.newest.sweep->middle_s() + options_.spline.prediction_s, state.reached_s);
}

void PaperWindow::admit_scan(State& state, const Measured& measured, ImuTrust trust) const {
  fit_segment(options_.spline.order, state.middles.back().time_s + options_.spline.prediction_s, state.middles,
              state.trajectory);
  const std::optional<SweepMotion> by_gyro =
      trust.gyro ? rotation_to_middle(*measured.sweep, state.trajectory.inertial, *measured.imu) : std::nullopt;
  state.imu_use = measured.imu->readings().empty() ? ImuUse::kNone
                  : !trust.gyro                    ? ImuUse::kValidating
                  : by_gyro                        ? ImuUse::kGyroOnly
                                                   : ImuUse::kMissing;
  WindowScan scan;
  scan.sweep = measured.sweep;
  scan.to_middle = by_gyro.value_or(SweepMotion::rigid({}));
  state.reached_s = std::max(state.reached_s, scan.sweep->end_s());
  state.newest = scan;
  state.window.push_back(std::move(scan));
  // With no prior, a forecast has no covariance.
  state.forecast = {state.now().pose, state.now().velocity};
}

State PaperWindow::begin(const State& known, const Measured& measured, const Guess& guess, double /*pose_sigma*/,
                         ImuTrust trust) const {
  State state;
  state.trajectory = known.trajectory;
  const double middle_s = measured.sweep->middle_s();
  for (const double time_s : {middle_s - measured.period_s, middle_s}) state.middles.push_back({time_s, guess(time_s)});
  admit_scan(state, measured, trust);
  return state;
}

State PaperWindow::predict(State state, const Measured& measured, ImuTrust trust) const {
  // The segment runs from the last scan that left the window. The new scan is expected at a steady velocity.
  std::vector<TimedPose>& poses = state.middles;
  const TimedPose last = poses.back();
  const TimedPose before = poses[poses.size() - 2];
  poses.erase(poses.begin(), poses.end() - std::min(std::ssize(poses), std::ssize(state.window) + 1));
  const double time_s = std::max(measured.sweep->middle_s(), last.time_s + 1e-6);
  const double share = (time_s - last.time_s) / (last.time_s - before.time_s);
  poses.push_back({time_s, last.pose.plus(last.pose.minus(before.pose) * share)});
  admit_scan(state, measured, trust);
  return state;
}

void PaperWindow::surfelize(const WindowScan& scan, int level, Slices& slices) const {
  surfelizer_.as_one_body(scan.sweep->points, scan.to_middle, {.finest_level = level}, slices);
  for (Slice& slice : slices) slice.time_s = scan.sweep->middle_s();
}

void PaperWindow::iterate(Registration& registration, double range_m) const {
  const bool mixture = options_.registration.mixture;
  for (int iteration = 0; iteration < options_.registration.iterations; ++iteration) {
    registration.place();
    // Until the surfels have moved by a fair part of the finest cell, they have the same neighbours.
    if (iteration == 0 || registration.moved_since_association_m() > kStaleShare * range_m) {
      registration.associate(mixture ? Reach::kNeighbours : Reach::kOwnCell);
      registration.note_association();
    }
    registration.weigh({});  // Eq. 20.
    if (registration.maximize(mixture) < kConvergedM) return;
  }
}

Solution PaperWindow::solve(State state, const LocalMap& map, Effort /*effort*/, Costs& costs) const {
  const std::span<Slices> slices = std::span(slices_).first(state.window.size());
  Registration registration(state, map, slices, workers_, costs, false);
  WindowScan& newest = state.window.back();
  const double range_m = newest.sweep->typical_range_m;
  const int finest = map.levels().level_from(
      std::max(newest.sweep->least_cell_m, options_.registration.mixture ? kLeastMixtureCellM : 0));
  // The first scan after the start has no velocity to go by, and may be further off than the finest cells reach.
  for (int level = state.window.size() == 1 ? map.levels().count - 1 : finest; level >= finest; --level) {
    {
      const Stopwatch stopwatch(costs.times.bin_ms);
      for (std::size_t i = 0; i + 1 < slices.size(); ++i) {
        const WindowScan& scan = state.window[i];
        for (std::size_t k = 0; k < kSlices; ++k) {
          slices[i][k].clear(scan.sweep->middle_s());
          if (!scan.terms.empty()) slices[i][k].take_surfels((*scan.body)[k]);
        }
      }
      surfelize(newest, level, slices.back());
    }
    iterate(registration, range_m);
  }
  const Stopwatch stopwatch(costs.times.solve_ms);
  const auto body = std::make_shared<Slices>();
  for (std::size_t k = 0; k < kSlices; ++k) (*body)[k].take_surfels(slices.back()[k]);
  newest.body = body;
  // Only for the status: the published method lets every direction act.
  newest.degeneracy = Degeneracy::of({slices.back(), map, false, finest, range_m}, {}, costs);
  const Fit fit = registration.fit();
  return solution_of(std::move(state), fit);
}

State PaperWindow::settle(const Solution& solution, Settling settling) const {
  State state = solution.state;
  state.window.back().mappable = settling.mappable;
  for (auto pose = state.middles.end() - std::ssize(state.window); pose != state.middles.end(); ++pose) {
    pose->pose = state.trajectory.spline.pose(pose->time_s);
  }
  // A scan that begins a map has nothing to be registered against.
  const bool begins_map = settling.mappable && state.window.back().terms.empty();
  while (state.window.size() >= (begins_map ? 1 : slices_.size())) {
    hand_on(state.window.front(), state);
    state.window.erase(state.window.begin());
  }
  return state;
}

}  // namespace tharsis
