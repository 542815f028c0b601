#include "estimator/trajectory.hpp"

#include "estimator/process_noise.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace tharsis {
namespace {

/// A sweep that ends this share of an interval past a knot does without a new control point.
constexpr double kOverhang = 0.1;
/// The motion model needs this many.
constexpr int kLeastControls = 3;

}  // namespace

Trajectory Trajectory::before_start(const Inertial& inertial, const InertialVector& sigmas) {
  Trajectory trajectory;
  trajectory.prior.grow_to(Unknown::kInertialCount);
  trajectory.reopen(inertial, sigmas);
  return trajectory;
}

void Trajectory::replace_spline(const Spline& fresh) {
  prior.marginalize(Unknown::control(0), 6 * spline.size());
  spline = fresh;
  open_factor.reset();
  prior.grow_to(Unknown::control(spline.size()));
}

void Trajectory::reopen(const Inertial& values, const InertialVector& sigmas) {
  inertial = values;
  if (open_factor) open_factor->information.setZero();
  for (int i = 0; i < Unknown::kInertialCount; ++i) {
    if (!(sigmas[i] > 0)) continue;
    prior.relax(i, std::numeric_limits<double>::infinity());
    prior.hessian()(i, i) = 1 / (sigmas[i] * sigmas[i]);
  }
}

void Trajectory::start(int order, double interval_s, double first_s, double last_s, const Guess& guess,
                       const MotionModel& model, double pose_sigma) {
  const int segments = std::max(static_cast<int>(std::ceil((last_s - first_s) / interval_s)), kLeastControls - 1);
  Spline guessed;
  guessed.reset(order, last_s - segments * interval_s, interval_s);
  while (guessed.size() < segments + order - 1) guessed.push_back(guess(guessed.control_time_s(guessed.size())));
  replace_spline(guessed);

  // A B-spline passes near its control points, not through them.
  const Pose correction = guess(last_s) * spline.pose(last_s).inverse();
  Eigen::VectorXd steps(6 * spline.size());
  for (int i = 0; i < spline.size(); ++i) {
    steps.segment<6>(Eigen::Index{6} * i) = (correction * spline.control(i)).minus(spline.control(i));
  }
  spline.move(steps);

  // The guess is a mean over a time in which one whole acceleration may have passed.
  const Vector6d speeds = first_motion_model().acceleration * model.persistence_s / 2;
  for (int i = 1; i < spline.size(); ++i) {
    Factor factor =
        i < kLeastControls ? velocity_factor(spline, i, speeds[0], speeds[3]) : motion_factor(spline, i, model);
    factor.residual.setZero();
    prior.add(factor);
  }
  prior.add({.hessian = Matrix6d::Identity() / (pose_sigma * pose_sigma)}, spline.sample(last_s));
}

void Trajectory::extend_to(double time_s, const MotionModel& model) {
  while (spline.end_s() + kOverhang * spline.interval_s() < time_s) {
    spline.push_back(expected_control(spline, model));
    prior.grow_to(Unknown::control(spline.size()));
    prior.add(motion_factor(spline, spline.size() - 1, model));
  }
}

void Trajectory::forget_before(double time_s) {
  if (open_factor) time_s = std::min(time_s, fused_until_s);
  open_factor.reset();
  const int count = std::min(spline.segment(time_s + kOverhang * spline.interval_s()), spline.size() - kLeastControls);
  if (count <= 0) return;
  prior.marginalize(Unknown::control(0), 6 * count);
  spline.drop_front(count);
}

NormalEquations Trajectory::equations() const {
  NormalEquations all = prior;
  add_gravity_norm(inertial, all);
  if (open_factor) all.add(*open_factor);
  return all;
}

std::shared_ptr<const Factorization> Trajectory::step(const NormalEquations& equations, double damping) {
  const auto factorization = std::make_shared<Factorization>();
  if (!factorization->compute(equations, damping)) return nullptr;
  Eigen::VectorXd step = -equations.gradient();
  factorization->solve(step);
  if (!step.allFinite()) return nullptr;
  move(step);
  return factorization;
}

void Trajectory::move(const Eigen::Ref<const Eigen::VectorXd>& step) {
  inertial.move(step.head<Unknown::kInertialCount>());
  spline.move(step.tail(6 * spline.size()));
  prior.shift(step);
  if (!open_factor) return;
  open_factor->residual += open_factor->by_inertial * step.head<Unknown::kInertialCount>();
  for (int i = 0; i < open_factor->controls; ++i) {
    open_factor->residual += open_factor->by_control[i] * step.segment<6>(Unknown::control(open_factor->first + i));
  }
}

}  // namespace tharsis
