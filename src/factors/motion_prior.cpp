#include "factors/motion_prior.hpp"

#include <cmath>

namespace tharsis {
namespace {

/// Shift, then turn, from control point `i - 1` to `i`.
Vector6d stride(const Spline& spline, int i) {
  Vector6d step;
  step << spline.control(i).position - spline.control(i - 1).position, spline.turn(i);
  return step;
}

void add_stride_jacobian(const Spline& spline, int i, const Vector6d& scale, Factor& factor) {
  Matrix6d J = Matrix6d::Identity();
  J.bottomRightCorner<3, 3>() = spline.turn_jacobian(i);
  J = scale.asDiagonal() * J;
  factor.by_control[i - factor.first] += J;
  factor.by_control[i - 1 - factor.first] -= J;
}

Factor empty_factor(int first, int controls) {
  Factor factor;
  factor.first = first;
  factor.controls = controls;
  factor.by_control.fill(Matrix6d::Zero());
  return factor;
}

/// The next stride is `last` times the last one plus `earlier` times the one before, and noise.
struct Recurrence {
  Recurrence(const MotionModel& model, double interval_s) : persistence(std::exp(-interval_s / model.persistence_s)) {
    Vector6d kept = Vector6d::Ones();
    kept.tail<3>().setConstant(persistence);
    last = kept.array() + persistence;
    earlier = -persistence * kept;
  }

  Vector6d expected(const Spline& spline, int i) const {
    return last.cwiseProduct(stride(spline, i - 1)) + earlier.cwiseProduct(stride(spline, i - 2));
  }

  double persistence;
  Vector6d last;
  Vector6d earlier;
};

}  // namespace

Pose expected_control(const Spline& spline, const MotionModel& model) {
  const Vector6d step = Recurrence(model, spline.interval_s()).expected(spline, spline.size());
  const Pose& last = spline.control(spline.size() - 1);
  return {(last.rotation * so3::exp(step.tail<3>())).normalized(), last.position + step.head<3>()};
}

Factor motion_factor(const Spline& spline, int i, const MotionModel& model) {
  const Recurrence recurrence(model, spline.interval_s());
  Factor factor = empty_factor(i - 3, 4);
  factor.residual = stride(spline, i) - recurrence.expected(spline, i);
  const double fresh_share = 1 - recurrence.persistence * recurrence.persistence;
  factor.information.diagonal() =
      (model.acceleration.cwiseAbs2() * fresh_share * std::pow(spline.interval_s(), 4)).cwiseInverse();
  add_stride_jacobian(spline, i, Vector6d::Ones(), factor);
  add_stride_jacobian(spline, i - 1, -recurrence.last, factor);
  add_stride_jacobian(spline, i - 2, -recurrence.earlier, factor);
  return factor;
}

Factor velocity_factor(const Spline& spline, int i, double linear_sigma, double angular_sigma) {
  Factor factor = empty_factor(i - 1, 2);
  factor.information.diagonal().head<3>().setConstant(std::pow(linear_sigma * spline.interval_s(), -2));
  factor.information.diagonal().tail<3>().setConstant(std::pow(angular_sigma * spline.interval_s(), -2));
  add_stride_jacobian(spline, i, Vector6d::Ones(), factor);
  return factor;
}

PoseTerm pose_term(const Pose& pose, const Pose& known, const Matrix6d& information) {
  const Vector6d residual = pose.minus(known);
  Matrix6d J = Matrix6d::Identity();
  J.bottomRightCorner<3, 3>() = so3::right_jacobian_inverse(-residual.tail<3>());
  const Matrix6d weighted = J.transpose() * information;
  return {weighted * J, weighted * residual, residual.dot(information * residual)};
}

}  // namespace tharsis
