#include "estimator/trajectory.hpp"

#include <algorithm>
#include <cmath>

namespace tharsis {
namespace {

constexpr double kStartSpeedSigma = 1.0;
constexpr double kStartTurnRateSigma = 0.5;
/// A sweep that ends this share of an interval past a knot does without a new control point.
constexpr double kOverhang = 0.1;
/// The motion model needs this many.
constexpr int kLeastControls = 3;
/// Too weak to matter where there are scans; it settles the control points of a segment that has too few.
constexpr double kSegmentSpeedSigma = 30.0;
constexpr int kRefitIterations = 2;

}  // namespace

void Trajectory::reset_prior() {
  prior.clear();
  prior.grow_to(Unknown::control(spline.size()));
  prior.hessian().diagonal().head<Unknown::kInertialCount>().setOnes();
}

void Trajectory::start(int order, double interval_s, double first_s, double last_s,
                       const std::function<Pose(double)>& guess, const MotionModel& model, double pose_sigma) {
  const int segments = std::max(static_cast<int>(std::ceil((last_s - first_s) / interval_s)), kLeastControls - 1);
  spline.reset(order, last_s - segments * interval_s, interval_s);
  while (spline.size() < segments + order - 1) spline.push_back(guess(spline.control_time_s(spline.size())));

  // A B-spline passes near its control points, not through them.
  const Pose correction = guess(last_s) * spline.pose(last_s).inverse();
  Eigen::VectorXd steps(6 * spline.size());
  for (int i = 0; i < spline.size(); ++i) {
    steps.segment<6>(Eigen::Index{6} * i) = (correction * spline.control(i)).minus(spline.control(i));
  }
  spline.move(steps);

  reset_prior();
  for (int i = 1; i < spline.size(); ++i) {
    Factor factor = i < kLeastControls ? velocity_factor(spline, i, kStartSpeedSigma, kStartTurnRateSigma)
                                       : motion_factor(spline, i, model);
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
  const int count = std::min(spline.segment(time_s + kOverhang * spline.interval_s()), spline.size() - kLeastControls);
  if (count <= 0) return;
  prior.marginalize(Unknown::control(0), 6 * count);
  spline.drop_front(count);
}

void Trajectory::refit(int order, double first_s, double last_s, std::span<const TimedPose> poses) {
  // The guess moves evenly from the first pose to the last.
  const TimedPose& from = poses.front();
  const Vector6d velocity = poses.back().pose.minus(from.pose) / std::max(poses.back().time_s - from.time_s, 1e-9);
  spline.reset(order, first_s, last_s - first_s);
  while (spline.size() < order) {
    spline.push_back(from.pose.plus(velocity * (spline.control_time_s(spline.size()) - from.time_s)));
  }
  reset_prior();
  for (int i = 1; i < order; ++i) prior.add(velocity_factor(spline, i, kSegmentSpeedSigma, kSegmentSpeedSigma));

  Stepper stepper;
  for (int iteration = 0; iteration < kRefitIterations; ++iteration) {
    NormalEquations equations = prior;
    for (const TimedPose& known : poses) {
      const SplineSample at = spline.sample(known.time_s);
      equations.add(pose_term(at.pose, known.pose, 1e4 * Matrix6d::Identity()), at);
    }
    stepper.step(equations, *this);
  }
}

void Trajectory::move(const Eigen::Ref<const Eigen::VectorXd>& step) {
  inertial += step.head<Unknown::kInertialCount>();
  spline.move(step.tail(6 * spline.size()));
  prior.shift(step);
}

bool Stepper::step(const NormalEquations& equations, Trajectory& trajectory, double damping) {
  if (step_.size() < equations.size()) step_.resize(equations.size());
  auto step = step_.head(equations.size());
  if (!factorization_.compute(equations, damping)) return false;
  step = -equations.gradient();
  factorization_.solve(step);
  if (!step.allFinite()) return false;
  trajectory.move(step);
  return true;
}

void Stepper::undo(Trajectory& trajectory) {
  auto step = step_.head(trajectory.prior.size());
  step = -step;
  trajectory.move(step);
}

}  // namespace tharsis
