#include "estimator/aligner.hpp"

#include <algorithm>

#include "base/stopwatch.hpp"

namespace tharsis {
namespace {

/// While the inflation is wider than this at the typical range, a part of the points find the way.
constexpr double kRoughInflationM = 0.03;
constexpr int kRoughStride = 3;
/// Rough pairs err together. At full weight they would overrule a good prediction along a weak direction.
constexpr double kRoughTrust = 0.2;
constexpr float kMostInflationM = 0.3F;
constexpr float kMostInflationRad = 0.1F;
/// Rough pairs use cells of this many blurs, so that the right surface is in reach and planes stay far wider than
/// the inflation. Cells beyond this share of the range would mix the walls of a room.
constexpr double kCellsPerBlur = 8.0;
constexpr double kLargestCellShare = 0.15;
constexpr double kFastestDecay = 0.2;
constexpr double kSlowestDecay = 0.8;
/// Bins, their pairs and the degeneracy are kept until the surfels have moved by this share of their range. No longer,
/// even when blurred: foliage confirms whichever pose it was binned at.
constexpr double kStaleShare = 0.003;
constexpr double kConvergedM = 0.006;
constexpr int kSweepParts = 4;
constexpr int kMarquardtIterations = 3;

double inflation_m(const Inflation& inflation, double range_m) {
  return inflation.shift_m + inflation.turn_rad * range_m;
}

/// The inflation follows the last step down, but neither stalls nor collapses at once.
Inflation narrowed(const Inflation& inflation, double step_m, double range_m) {
  const auto share =
      static_cast<float>(std::clamp(0.5 * step_m / inflation_m(inflation, range_m), kFastestDecay, kSlowestDecay));
  return {inflation.shift_m * share, inflation.turn_rad * share};
}

double moved_since_association_m(const WindowScan& scan) {
  double moved_m = 0;
  for (const Slice& slice : scan.slices) {
    moved_m = std::max(moved_m, displacement_m(slice.pose.minus(slice.associated_pose), scan.sweep.typical_range_m));
  }
  return moved_m;
}

/// The term of a slice, carried from where it was linearised to where the spline is now.
PoseTerm current_term(const WindowScan& scan, const Slice& slice, const Pose& local_pose) {
  PoseTerm term = slice.term;
  scan.degeneracy.release(term);
  term.gradient += term.hessian * local_pose.minus(slice.pose);
  return term;
}

void add_terms(const WindowScan& scan, const Spline& spline, NormalEquations& equations) {
  if (!scan.usable) return;
  for (const Slice& slice : scan.slices) {
    const SplineSample at = spline.sample(slice.time_s);
    equations.add(current_term(scan, slice, {at.pose.rotation, at.pose.position - scan.origin}), at);
  }
}

}  // namespace

Aligner::Aligner(const Options& options, const Workers& workers)
    : one_body_(options.spline.knot_interval_s == 0),
      mixture_(options.registration.mixture),
      iterations_(options.registration.iterations),
      workers_(workers),
      surfelizer_(options),
      follows_points_(!one_body_ && surfelizer_.takes_single_points()) {}

template <class Task>
void Aligner::for_each_slice(const Problem& problem, const Task& task) const {
  workers_.for_each(problem.window.size() * WindowScan::kSlices, [&](std::size_t i) {
    WindowScan& scan = *problem.window[i / WindowScan::kSlices];
    if (scan.usable) task(scan.slices[i % WindowScan::kSlices]);
  });
}

SweepMotion Aligner::motion_of(const WindowScan& scan, const LocalMap& map, const Spline& spline) const {
  const Sweep& sweep = scan.sweep;
  if (!one_body_) {
    return SweepMotion::fit(sweep.first_s, sweep.last_s,
                            [&](double time_s) { return map.local(spline.pose(sweep.stamp_s + time_s)); });
  }
  const Pose middle = map.local(spline.pose(sweep.middle_s()));
  if (scan.to_middle.terms == 1) return SweepMotion::rigid(middle);
  return SweepMotion::fit(sweep.first_s, sweep.last_s,
                          [&](double time_s) { return middle * scan.to_middle.pose(static_cast<float>(time_s)); });
}

void Aligner::surfelize(const Problem& problem, WindowScan& scan, const Detail& detail) {
  const Stopwatch stopwatch(problem.times.bin_ms);
  const Sweep& sweep = scan.sweep;
  if (follows_points_) {
    if (!scan.surfelized) surfelizer_.as_points(sweep, kRoughStride, scan.slices);
  } else if (one_body_) {
    if (scan.surfelized) return;
    surfelizer_.as_one_body(sweep.points, scan.to_middle, {.finest_level = detail.level}, scan.slices);
    for (Slice& slice : scan.slices) slice.time_s = sweep.middle_s();
  } else {
    const Binning binning{sweep.rigid() ? 1 : kSweepParts, detail.rough ? kRoughStride : 1, detail.level};
    surfelizer_.by_time(sweep.points, motion_of(scan, problem.map, problem.trajectory.spline), binning, sweep.stamp_s,
                        scan.slices);
  }
  scan.surfelized = true;
}

/// Returns how far the newest scan's surfels moved.
double Aligner::update_poses(const Problem& problem) {
  double moved_m = 0;
  for (WindowScan* scan : problem.window) {
    if (!scan->usable) continue;
    moved_m = 0;
    scan->origin = problem.map.origin();
    for (Slice& slice : scan->slices) {
      const Pose pose = problem.map.local(problem.trajectory.spline.pose(slice.time_s));
      moved_m = std::max(moved_m, displacement_m(pose.minus(slice.pose), scan->sweep.typical_range_m));
      slice.pose = pose;
    }
  }
  return moved_m;
}

void Aligner::follow_points(const Problem& problem, const Detail& newest_detail) const {
  for (WindowScan* scan : problem.window) {
    if (!scan->usable) continue;
    const SweepMotion motion = motion_of(*scan, problem.map, problem.trajectory.spline);
    const Detail detail =
        scan == problem.window.back() ? newest_detail : detail_for(scan->sweep, problem.map.levels(), {});
    workers_.for_each(WindowScan::kSlices, [&](std::size_t i) {
      Slice& slice = scan->slices[i];
      slice.follow(problem.map, motion, detail.level, detail.rough ? slice.sample_size : slice.surfels.size());
    });
  }
}

void Aligner::associate(const Problem& problem, const Detail& detail, bool fresh) {
  if (fresh) {
    surfelize(problem, *problem.window.back(), detail);
    update_poses(problem);
    for (Slice& slice : problem.window.back()->slices) slice.associated_pose = slice.pose;
  }
  const Stopwatch stopwatch(problem.times.associate_ms);
  if (follows_points_) {
    follow_points(problem, detail);
  } else if (fresh) {
    const Reach reach = mixture_ ? Reach::kNeighbours : Reach::kOwnCell;
    for_each_slice(problem, [&](Slice& slice) { slice.associate(problem.map, reach); });
  }
}

void Aligner::expect(const Problem& problem, const Inflation& inflation, const Detail& detail, bool fresh) {
  associate(problem, detail, fresh);
  const Stopwatch stopwatch(problem.times.solve_ms);
  for_each_slice(problem, [&](Slice& slice) {
    slice.weigh(problem.map, inflation);
    if (!detail.rough) return;
    slice.term.hessian *= kRoughTrust;
    slice.term.gradient *= kRoughTrust;
  });
  WindowScan& newest = *problem.window.back();
  // Inflation makes every surfel face every way, so the rough steps go by what the last scan showed.
  if (fresh && !detail.rough) {
    newest.degeneracy = Degeneracy::of(newest.slices, newest.sweep.typical_range_m, newest.degeneracy);
  }
}

void Aligner::assemble(const Problem& problem, NormalEquations& equations) const {
  equations = problem.trajectory.prior;
  for (const WindowScan* scan : problem.window) add_terms(*scan, problem.trajectory.spline, equations);
}

// The robust kernel is weighed afresh after each Gauss-Newton step. The mixture's weights cost more and stay fixed
// for a few steps of Levenberg-Marquardt.
void Aligner::maximize(const Problem& problem) {
  const Stopwatch stopwatch(problem.times.solve_ms);
  assemble(problem, equations_);
  if (!mixture_) {
    stepper_.step(equations_, problem.trajectory);
    return;
  }
  double damping = 1e-6;
  for (int iteration = 0; iteration < kMarquardtIterations; ++iteration) {
    if (!stepper_.step(equations_, problem.trajectory, damping)) return;
    const double moved_m = update_poses(problem);
    for_each_slice(problem, [](Slice& slice) { slice.linearize(); });
    if (moved_m < kConvergedM / 4) return;
    assemble(problem, trial_);
    if (trial_.cost() <= equations_.cost()) {
      std::swap(equations_, trial_);
      damping /= 10;
    } else {
      stepper_.undo(problem.trajectory);
      damping = std::max(100 * damping, 1e-3);
    }
  }
}

Aligner::Detail Aligner::detail_for(const Sweep& sweep, const Levels& levels, const Inflation& inflation) {
  const double width_m = inflation_m(inflation, sweep.typical_range_m);
  if (width_m <= kRoughInflationM) return {false, levels.level_from(sweep.least_cell_m)};
  const double cell_m = std::min(kCellsPerBlur * width_m, kLargestCellShare * sweep.typical_range_m);
  return {true, levels.level_from(std::max(sweep.least_cell_m, static_cast<float>(cell_m)))};
}

Fit Aligner::align(std::span<WindowScan* const> window, const LocalMap& map, Trajectory& trajectory,
                   Inflation inflation, StageTimes& times) {
  const Problem problem{window, map, trajectory, times};
  const WindowScan& newest = *window.back();
  const Sweep& sweep = newest.sweep;
  const double range_m = sweep.typical_range_m;
  inflation = mixture_ ? Inflation{}
                       : Inflation{std::min(inflation.shift_m, kMostInflationM),
                                   std::min(inflation.turn_rad, kMostInflationRad)};
  // A single segment has no speed yet for its first scan, which may be further off than the finest cells reach.
  for (int level = map.levels().count - 1; one_body_ && window.size() == 1 && level > 0; --level) {
    for (int iteration = 0; iteration < iterations_; ++iteration) {
      expect(problem, {}, {.level = level}, true);
      maximize(problem);
    }
    window.back()->surfelized = false;
  }
  Detail last_detail;
  for (WindowScan* scan : window) {
    for (Slice& slice : scan->slices) slice.forget_cells();
  }
  for (int iteration = 0; iteration < iterations_; ++iteration) {
    if (iteration + 2 >= iterations_) inflation = {};
    const Detail detail = detail_for(sweep, map.levels(), inflation);
    update_poses(problem);
    const bool fresh =
        iteration == 0 || detail != last_detail || moved_since_association_m(newest) > kStaleShare * range_m;
    last_detail = detail;

    const Pose before = trajectory.spline.pose(sweep.end_s());
    expect(problem, detail.rough ? inflation : Inflation{}, detail, fresh);
    maximize(problem);
    const double step_m = displacement_m(trajectory.spline.pose(sweep.end_s()).minus(before), range_m);
    if (!detail.rough && step_m < kConvergedM) break;
    inflation = detail.rough ? narrowed(inflation, step_m, range_m) : Inflation{};
  }
  const Stopwatch stopwatch(times.solve_ms);
  Fit fit;
  for (const Slice& slice : newest.slices) slice.add_fit(fit);
  return fit;
}

void Aligner::factorize(std::span<WindowScan* const> window, const Trajectory& trajectory, Factorization& posterior) {
  equations_ = trajectory.prior;
  for (const WindowScan* scan : window) add_terms(*scan, trajectory.spline, equations_);
  // Rounding can leave a direction that nothing constrains just below zero.
  for (double damping = 0; !posterior.compute(equations_, damping) && damping < 1;) damping = 1e-12 + 100 * damping;
}

void Aligner::absorb(const WindowScan& scan, Trajectory& trajectory) {
  add_terms(scan, trajectory.spline, trajectory.prior);
}

}  // namespace tharsis
