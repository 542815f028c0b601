#pragma once

#include <Eigen/Core>
#include <array>

#include "geometry/spline.hpp"

namespace tharsis {

/// The unknowns: the IMU's parameters first, then six for each control point.
struct Unknown {
  static constexpr int kGyroBias = 0;
  static constexpr int kAccelBias = 3;
  static constexpr int kGravity = 6;
  static constexpr int kTimeOffset = 9;
  /// The tangent of T_lidar_imu.
  static constexpr int kLeverArm = 10;
  static constexpr int kExtrinsicRotation = 13;
  static constexpr int kInertialCount = 16;
  static constexpr int control(int i) { return kInertialCount + 6 * i; }
};
using InertialVector = Eigen::Matrix<double, Unknown::kInertialCount, 1>;

/// A quadratic cost on one pose's tangent: cost + 2 gradient^T step + step^T hessian step.
struct PoseTerm {
  Matrix6d hessian = Matrix6d::Zero();
  Vector6d gradient = Vector6d::Zero();
  double cost = 0;
};

/// Six residuals, on a run of control points and perhaps on the IMU's parameters.
struct Factor {
  static constexpr int kMostControls = kMaxSplineOrder + 2;

  Vector6d residual = Vector6d::Zero();
  Matrix6d information = Matrix6d::Zero();
  int first = 0;
  int controls = 0;
  std::array<Matrix6d, kMostControls> by_control;
  bool inertial = false;
  Eigen::Matrix<double, 6, Unknown::kInertialCount> by_inertial;
};

/// A quadratic cost around the current estimate: cost + 2 gradient^T step + step^T hessian step. Only the lower
/// triangle of the Hessian is kept. Its memory only grows, so the steady state allocates nothing.
class NormalEquations {
 public:
  NormalEquations() = default;
  NormalEquations(const NormalEquations& other) { *this = other; }
  NormalEquations& operator=(const NormalEquations& other);
  NormalEquations(NormalEquations&&) noexcept = default;
  NormalEquations& operator=(NormalEquations&&) noexcept = default;
  ~NormalEquations() = default;

  int size() const { return size_; }
  double cost() const { return cost_; }
  auto hessian() { return hessian_.topLeftCorner(size_, size_); }
  auto hessian() const { return hessian_.topLeftCorner(size_, size_); }
  auto gradient() const { return gradient_.head(size_); }

  void clear();
  /// Nothing is known about the new unknowns.
  void grow_to(int size);

  void add(const Factor& factor);
  void add(const PoseTerm& term, const SplineSample& at);
  /// One residual, which grows along `direction` with the three unknowns from `first` on.
  void add(int first, const Eigen::Vector3d& direction, double residual, double sigma);

  /// The estimate has moved by `step`.
  void shift(const Eigen::Ref<const Eigen::VectorXd>& step);
  /// Lets one unknown take a random step of this variance. Infinity forgets all about it.
  void relax(int index, double variance);
  /// Takes unknowns out, keeping what they said about the others.
  void marginalize(int first, int count);

 private:
  void reserve(int size);

  Eigen::MatrixXd hessian_;
  Eigen::VectorXd gradient_;
  Eigen::VectorXd column_;
  int size_ = 0;
  double cost_ = 0;
};

/// The Cholesky factor of a Hessian.
class Factorization {
 public:
  /// `damping` scales the diagonal up by that share. False if the matrix is not positive definite.
  bool compute(const NormalEquations& equations, double damping = 0);
  int size() const { return size_; }
  /// Multiplies by the inverse Hessian, in place.
  void solve(Eigen::Ref<Eigen::MatrixXd> columns) const;
  /// Multiplies by L^-1 in place: the products of the columns are then covariances.
  void whiten(Eigen::Ref<Eigen::MatrixXd> columns) const;

 private:
  /// Padded for the kernel.
  Eigen::MatrixXd factor_;
  int size_ = 0;
};

}  // namespace tharsis
