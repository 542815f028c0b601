#include "estimator/registration.hpp"

#include <algorithm>

#include "base/stopwatch.hpp"

namespace tharsis {
namespace {

/// As published.
constexpr int kMarquardtIterations = 3;
/// The robust kernel's weights fall as a residual grows, so its cost curves by only this share of the weighted sums.
/// With all of them, each step would leave a third of the error.
constexpr double kKernelCurvature = 0.75;

}  // namespace

Pose Registration::local_pose(const Slice& slice, const Trajectory& trajectory) const {
  return map_.local(trajectory.spline.pose(slice.time_s));
}

bool Registration::place(double least_m) {
  bool moved = false;
  for (Slices& scan : slices_) {
    for (Slice& slice : scan) {
      if (slice.surfels.size() == 0) continue;
      const Pose pose = local_pose(slice, state_.trajectory);
      if (least_m > 0 && displacement_m(pose.minus(slice.pose), range_m()) < least_m) continue;
      slice.pose = pose;
      slice.stale = moved = true;
    }
  }
  return moved;
}

double Registration::moved_since_association_m() const {
  double moved_m = 0;
  for (const Slice& slice : slices_.back()) {
    if (slice.surfels.size() == 0) continue;
    moved_m = std::max(moved_m, displacement_m(slice.pose.minus(slice.associated_pose), range_m()));
  }
  return moved_m;
}

void Registration::note_association() {
  for (Slice& slice : slices_.back()) slice.associated_pose = slice.pose;
}

void Registration::associate(Reach reach) {
  const Stopwatch stopwatch(costs_.times.associate_ms);
  for_each_slice([&](std::size_t, Slice& slice) { slice.associate(map_, reach); });
}

void Registration::weigh(const Inflation& inflation) {
  const Stopwatch stopwatch(costs_.times.solve_ms);
  for (const Slices& scan : slices_) {
    for (const Slice& slice : scan) costs_.work += slice.stale ? slice.surfels.size() : 0;
  }
  for_each_slice([&](std::size_t, Slice& slice) {
    if (!std::exchange(slice.stale, false)) return;
    slice.weigh(map_, inflation);
    if (slice.shapes.empty()) slice.term.hessian *= kKernelCurvature;
  });
}

/// Also leaves the slices' terms with the window's scans.
NormalEquations Registration::equations_at(const Trajectory& trajectory) {
  NormalEquations equations = trajectory.equations();
  for (std::size_t i = 0; i < slices_.size(); ++i) {
    WindowScan& scan = state_.window[i];
    scan.terms.clear();
    for (const Slice& slice : slices_[i]) {
      if (slice.surfels.size() == 0) continue;
      scan.terms.push_back({slice.time_s, {slice.pose.rotation, slice.pose.position + map_.origin()}, slice.term});
      if (holds_open_directions_) scan.degeneracy.release(scan.terms.back().term);
    }
    scan.add_terms(trajectory.spline, equations);
  }
  return equations;
}

// Eq. 21, with the weights fixed. A step is taken only once it has lowered the cost.
void Registration::levenberg_marquardt() {
  NormalEquations equations = equations_at(state_.trajectory);
  double damping = 1e-6;
  for (int iteration = 0; iteration < kMarquardtIterations; ++iteration) {
    Trajectory trial = state_.trajectory;
    if (!trial.step(equations, damping)) return;
    const Pose before = slices_.back().back().pose;
    for_each_slice([&](std::size_t, Slice& slice) {
      slice.pose = local_pose(slice, trial);
      slice.linearize();
    });
    const bool converged = displacement_m(slices_.back().back().pose.minus(before), range_m()) < kConvergedM / 8;
    NormalEquations at_trial = equations_at(trial);
    const bool better = converged || at_trial.cost() <= equations.cost();
    damping = better ? damping / 10 : std::max(100 * damping, 1e-3);
    if (!better) continue;
    state_.trajectory = std::move(trial);
    equations = std::move(at_trial);
    if (converged) return;
  }
}

// The robust kernel is weighed afresh after each Gauss-Newton step. The mixture's weights cost more.
double Registration::maximize(bool mixture) {
  const Stopwatch stopwatch(costs_.times.solve_ms);
  const double end_s = state_.window.back().sweep->end_s();
  const Pose before = state_.trajectory.spline.pose(end_s);
  if (mixture) {
    levenberg_marquardt();
  } else {
    posterior_ = state_.trajectory.step(equations_at(state_.trajectory));
  }
  return displacement_m(state_.trajectory.spline.pose(end_s).minus(before), range_m());
}

Fit Registration::fit() const {
  Fit fit;
  for (const Slice& slice : slices_.back()) slice.add_fit(fit);
  // On rough ground, the few planes that are thin are so by chance.
  if (state_.window.back().degeneracy.coarsening() > 0) fit.sharp_correspondences = 0;
  fit.weakest = state_.window.back().degeneracy.weakest_support(slices_.back());
  return fit;
}

}  // namespace tharsis
