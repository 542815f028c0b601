#pragma once

#include <array>
#include <vector>

#include "geometry/pose.hpp"

namespace tharsis {

inline constexpr int kMaxSplineOrder = 4;

/// The spline at one time, with its derivatives by the control points `first` to `first + order - 1`.
struct SplineSample {
  Pose pose;
  /// Linear, then angular velocity, both in the parent frame.
  Vector6d velocity = Vector6d::Zero();
  int first = 0;
  int order = 0;
  std::array<double, kMaxSplineOrder> position_weights{};
  std::array<double, kMaxSplineOrder> velocity_weights{};
  std::array<Eigen::Matrix3d, kMaxSplineOrder> rotation_jacobians;

  /// Of the pose, by control point `first + i`.
  Matrix6d jacobian(int i) const;
};

/// Uniform cumulative B-splines in R^3 and SO(3) (Sommer et al., CVPR 2020), over shared knots.
class Spline {
 public:
  /// Leaves the spline without control points. It can be evaluated once it has `order` of them.
  void reset(int order, double start_s, double interval_s);
  void push_back(const Pose& control);
  void drop_front(int count);
  /// Moves each control point by its six entries of `steps`.
  void move(const Eigen::Ref<const Eigen::VectorXd>& steps);

  int order() const { return order_; }
  int size() const { return static_cast<int>(controls_.size()); }
  double interval_s() const { return interval_s_; }
  double start_s() const { return origin_s_ + static_cast<double>(dropped_) * interval_s_; }
  double end_s() const { return start_s() + (size() - order_ + 1) * interval_s_; }
  const Pose& control(int i) const { return controls_[i].pose; }
  /// The time at which a control point has its greatest weight.
  double control_time_s(int i) const { return start_s() + (i + 1 - 0.5 * order_) * interval_s_; }
  /// The first control point that acts at this time.
  int segment(double time_s) const;

  /// The turn from control point `i - 1` to `i`, in the former's frame.
  const Eigen::Vector3d& turn(int i) const { return controls_[i].turn; }
  /// Its derivative by the rotation of control point `i`; the negative of that by `i - 1`.
  const Eigen::Matrix3d& turn_jacobian(int i) const { return controls_[i].turn_jacobian; }

  /// Outside the knots, the first or last segment's polynomials carry on.
  Pose pose(double time_s) const;
  SplineSample sample(double time_s) const;

 private:
  struct Control {
    Pose pose;
    Eigen::Vector3d turn = Eigen::Vector3d::Zero();
    Eigen::Matrix3d turn_jacobian = Eigen::Matrix3d::Zero();
  };

  void update_turn(int i);

  int order_ = 3;
  double origin_s_ = 0;
  double interval_s_ = 1;
  std::int64_t dropped_ = 0;  // Counted, so that rounding does not move the knots in a long run.
  std::vector<Control> controls_;
};

}  // namespace tharsis
