#pragma once

#include <map>
#include <memory>
#include <vector>

#include "geometry/pose.hpp"

namespace tharsis::mapping {

/// The sparse normal equations of many poses: cost + 2 gradient^T step + step^T hessian step.
class BlockSystem {
 public:
  static constexpr std::size_t kNone = -1;

  /// The pose `fixed` takes no step.
  explicit BlockSystem(std::size_t poses, std::size_t fixed = kNone);
  ~BlockSystem();
  BlockSystem(BlockSystem&& other) noexcept;
  BlockSystem& operator=(BlockSystem&& other) noexcept;

  /// Off the diagonal, its transpose is implied.
  void add_hessian(std::size_t row, std::size_t column, const Matrix6d& block);
  void add_gradient(std::size_t pose, const Vector6d& part);
  /// Whitened residuals on one pose or two, with zeros in the rows that are not needed. Cauchy's loss takes the weight
  /// from those that are longer than `reach`.
  void add(const Vector6d& residual, double reach, std::size_t a, const Matrix6d& by_a, std::size_t b = kNone,
           const Matrix6d& by_b = Matrix6d::Zero());

  double cost() const { return cost_; }
  const Eigen::VectorXd& gradient() const { return gradient_; }
  Eigen::VectorXd hessian_times(const Eigen::VectorXd& step) const;

  /// Sparse Cholesky. `damping` scales the diagonal up by that share. False unless it is positive definite.
  bool factorize(double damping = 0);
  /// Multiplies by the inverse of what was factorised.
  Eigen::VectorXd solve(const Eigen::VectorXd& right_side) const;

 private:
  struct Cholesky;

  std::size_t fixed_;
  std::vector<Matrix6d> diagonal_;
  /// By row, then by a column before it.
  std::vector<std::map<std::size_t, Matrix6d>> below_;
  Eigen::VectorXd gradient_;
  double cost_ = 0;
  std::unique_ptr<Cholesky> cholesky_;
};

/// One pose's part of a step or a gradient.
template <class Vector>
auto part_of(Vector& vector, std::size_t pose) {
  return vector.template segment<6>(6 * static_cast<Eigen::Index>(pose));
}

inline constexpr double kNoLoss = std::numeric_limits<double>::infinity();

}  // namespace tharsis::mapping
