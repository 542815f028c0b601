#include "geometry/spline.hpp"

#include <algorithm>

namespace tharsis {
namespace {

/// The cumulative basis and its derivative by u. The last entry stays zero, to close the differences.
struct Basis {
  std::array<double, kMaxSplineOrder + 1> value;
  std::array<double, kMaxSplineOrder + 1> slope;
};

Basis cumulative_basis(int order, double u) {
  const double v = 1 - u;
  if (order == 2) return {{1, u}, {0, 1}};
  if (order == 3) return {{1, 1 - v * v / 2, u * u / 2}, {0, v, u}};
  return {{1, 1 - v * v * v / 6, (1 + u * (3 + u * (3 - 2 * u))) / 6, u * u * u / 6},
          {0, v * v / 2, 0.5 + u * v, u * u / 2}};
}

}  // namespace

Matrix6d SplineSample::jacobian(int i) const {
  Matrix6d J = Matrix6d::Zero();
  J.diagonal().head<3>().setConstant(position_weights[i]);
  J.bottomRightCorner<3, 3>() = rotation_jacobians[i];
  return J;
}

void Spline::reset(int order, double start_s, double interval_s) {
  order_ = order;
  origin_s_ = start_s;
  interval_s_ = interval_s;
  dropped_ = 0;
  controls_.clear();
}

void Spline::push_back(const Pose& control) {
  controls_.push_back({control});
  if (size() > 1) update_turn(size() - 1);
}

void Spline::drop_front(int count) {
  controls_.erase(controls_.begin(), controls_.begin() + count);
  dropped_ += count;
}

void Spline::move(const Eigen::Ref<const Eigen::VectorXd>& steps) {
  for (int i = 0; i < size(); ++i) {
    controls_[i].pose = controls_[i].pose.plus(steps.segment<6>(Eigen::Index{6} * i));
    if (i > 0) update_turn(i);
  }
}

void Spline::update_turn(int i) {
  Control& control = controls_[i];
  control.turn = so3::log(controls_[i - 1].pose.rotation.conjugate() * control.pose.rotation);
  control.turn_jacobian =
      so3::right_jacobian_inverse(control.turn) * control.pose.rotation.conjugate().toRotationMatrix();
}

int Spline::segment(double time_s) const {
  return static_cast<int>(std::clamp(std::floor((time_s - start_s()) / interval_s_), 0.0, 1.0 * (size() - order_)));
}

Pose Spline::pose(double time_s) const {
  const int first = segment(time_s);
  const Basis basis = cumulative_basis(order_, (time_s - start_s()) / interval_s_ - first);
  Pose pose = control(first);
  for (int j = 1; j < order_; ++j) {
    pose.position += basis.value[j] * (control(first + j).position - control(first + j - 1).position);
    pose.rotation *= so3::exp(basis.value[j] * turn(first + j));
  }
  return pose;
}

SplineSample Spline::sample(double time_s) const {
  SplineSample sample;
  sample.first = segment(time_s);
  sample.order = order_;
  const Basis basis = cumulative_basis(order_, (time_s - start_s()) / interval_s_ - sample.first);
  sample.pose = control(sample.first);
  sample.rotation_jacobians[0].setIdentity();
  for (int j = 1; j < order_; ++j) {
    const int i = sample.first + j;
    const Eigen::Vector3d shift = control(i).position - control(i - 1).position;
    const Eigen::Vector3d partial_turn = basis.value[j] * turn(i);
    sample.pose.position += basis.value[j] * shift;
    sample.pose.rotation *= so3::exp(partial_turn);
    const Eigen::Matrix3d R = sample.pose.rotation.toRotationMatrix();
    sample.velocity.head<3>() += basis.slope[j] / interval_s_ * shift;
    sample.velocity.tail<3>() += basis.slope[j] / interval_s_ * (R * turn(i));
    sample.rotation_jacobians[j] = basis.value[j] * R * so3::right_jacobian(partial_turn) * turn_jacobian(i);
    sample.rotation_jacobians[j - 1] -= sample.rotation_jacobians[j];
  }
  for (int j = 0; j < order_; ++j) {
    sample.position_weights[j] = basis.value[j] - basis.value[j + 1];
    sample.velocity_weights[j] = (basis.slope[j] - basis.slope[j + 1]) / interval_s_;
  }
  return sample;
}

}  // namespace tharsis
