#include "estimator/estimator.hpp"

#include "estimator/uncertainty.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

std::shared_ptr<const Factorization> factorize(const State& state) {
  NormalEquations equations = state.trajectory.equations();
  for (const WindowScan& scan : state.window) scan.add_terms(state.trajectory.spline, equations);
  const auto posterior = std::make_shared<Factorization>();
  // Rounding can leave a direction that nothing constrains just below zero.
  for (double damping = 0; !posterior->compute(equations, damping) && damping < 1;) damping = 1e-12 + 100 * damping;
  return posterior;
}

// Residuals that share a surfel, a beam or an object are not independent, but those of two sectors nearly are. So the
// sectors' gradients show how noisy the scan really is: a cluster-robust estimate, averaged over the six directions.
void compare_sectors(Solution& solution) {
  const WindowScan& scan = solution.state.newest;
  const Spline& spline = solution.state.trajectory.spline;
  Matrix6d hessian = Matrix6d::Zero();
  for (const SliceTerm& slice : scan.terms) hessian += slice.term.hessian;
  if (!(hessian.trace() > 0)) return;
  hessian.diagonal() *= 1 + 1e-9;
  const Matrix6d inverse = inverse_positive_definite(hessian);
  double spread = 0;
  double expected = 0;
  for (std::size_t i = 0; i < scan.terms.size(); ++i) {
    const SliceTerm& slice = scan.terms[i];
    const Vector6d gradient = slice.term.gradient + slice.term.hessian * spline.pose(slice.time_s).minus(slice.pose);
    const Matrix6d leverage = inverse.lazyProduct(slice.term.hessian);
    solution.sector_errors.col(static_cast<Eigen::Index>(i)) = inverse * gradient;
    spread += gradient.dot(inverse * gradient);
    expected += leverage.trace() - leverage.cwiseProduct(leverage.transpose()).sum();
  }
  if (!(expected > 0 && std::isfinite(spread))) return;
  solution.variance_factor = spread / expected;
  // Each sector has drawn the solution towards itself, which hides this much of its error.
  solution.sector_errors *= std::sqrt(6 / std::max(expected, 3.0));
}

}  // namespace

void WindowScan::add_terms(const Spline& spline, NormalEquations& equations) const {
  for (const SliceTerm& slice : terms) {
    const SplineSample at = spline.sample(slice.time_s);
    PoseTerm term = slice.term;
    term.gradient += term.hessian * at.pose.minus(slice.pose);
    equations.add(term, at);
  }
}

SweepMotion Estimator::motion_of(const State& state, const WindowScan& scan, const Eigen::Vector3d& origin) const {
  return SweepMotion::fit(scan.sweep->first_s, scan.sweep->last_s, [&](double time_s) {
    const Pose pose = pose_of(state, scan, time_s);
    return Pose{pose.rotation, pose.position - origin};
  });
}

void Estimator::hand_on(const WindowScan& scan, State& state) const {
  if (!scan.mappable) return;
  const Pose middle = state.trajectory.spline.pose(scan.sweep->middle_s());
  state.settled.push_back(
      {scan.sweep, middle, motion_of(state, scan, middle.position), scan.degeneracy.directions() > 0});
}

void admit(WindowScan scan, State& state) {
  state.reached_s = std::max(state.reached_s, scan.sweep->end_s());
  state.newest = scan;
  state.window.push_back(std::move(scan));
  const SplineSample end = state.now();
  state.forecast = {end.pose, end.velocity, pose_covariance(*factorize(state), end), state.trajectory.prior.cost()};
}

Solution solution_of(State state, const Fit& fit, std::shared_ptr<const Factorization> posterior) {
  state.newest = state.window.back();
  Solution solution{.state = std::move(state), .fit = fit, .posterior = {}, .end = {}};
  const State& solved = solution.state;
  solution.posterior = posterior ? std::move(posterior) : factorize(solved);
  solution.end = solved.now();
  solution.covariance = pose_covariance(*solution.posterior, solution.end);
  solution.innovation = solved.trajectory.prior.cost() - solved.forecast.cost;
  compare_sectors(solution);
  return solution;
}

}  // namespace tharsis
