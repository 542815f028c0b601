#include "mapping/block_system.hpp"

#include <Eigen/SparseCholesky>

namespace tharsis::mapping {

struct BlockSystem::Cholesky : Eigen::SimplicialLLT<Eigen::SparseMatrix<double>, Eigen::Upper> {};

BlockSystem::BlockSystem(std::size_t poses, std::size_t fixed)
    : fixed_(fixed),
      diagonal_(poses, Matrix6d::Zero()),
      below_(poses),
      gradient_(Eigen::VectorXd::Zero(6 * static_cast<Eigen::Index>(poses))) {
  if (fixed != kNone) diagonal_[fixed].setIdentity();
}
BlockSystem::~BlockSystem() = default;
BlockSystem::BlockSystem(BlockSystem&& other) noexcept = default;
BlockSystem& BlockSystem::operator=(BlockSystem&& other) noexcept = default;

void BlockSystem::add_hessian(std::size_t row, std::size_t column, const Matrix6d& block) {
  if (row == fixed_ || column == fixed_) return;
  if (row < column) return add_hessian(column, row, block.transpose());
  (row == column ? diagonal_[row] : below_[row].try_emplace(column, Matrix6d::Zero()).first->second) += block;
}

void BlockSystem::add_gradient(std::size_t pose, const Vector6d& part) {
  if (pose != fixed_) part_of(gradient_, pose) += part;
}

void BlockSystem::add(const Vector6d& residual, double reach, std::size_t a, const Matrix6d& by_a, std::size_t b,
                      const Matrix6d& by_b) {
  const double excess = residual.squaredNorm() / (reach * reach);
  cost_ += reach == kNoLoss ? residual.squaredNorm() : reach * reach * std::log1p(excess);
  const Matrix6d weighted_a = by_a.transpose() / (1 + excess);
  add_gradient(a, weighted_a * residual);
  add_hessian(a, a, weighted_a * by_a);
  if (b == kNone) return;
  const Matrix6d weighted_b = by_b.transpose() / (1 + excess);
  add_gradient(b, weighted_b * residual);
  add_hessian(b, b, weighted_b * by_b);
  add_hessian(b, a, weighted_b * by_a);
}

Eigen::VectorXd BlockSystem::hessian_times(const Eigen::VectorXd& step) const {
  Eigen::VectorXd product = Eigen::VectorXd::Zero(step.size());
  for (std::size_t row = 0; row < diagonal_.size(); ++row) {
    part_of(product, row) += diagonal_[row] * part_of(step, row);
    for (const auto& [column, block] : below_[row]) {
      part_of(product, row) += block * part_of(step, column);
      part_of(product, column) += block.transpose() * part_of(step, row);
    }
  }
  return product;
}

bool BlockSystem::factorize(double damping) {
  // The rows of the lower triangle are the columns of the upper one, and come in the order of storage.
  Eigen::SparseMatrix<double> upper(gradient_.size(), gradient_.size());
  for (Eigen::Index row = 0; row < gradient_.size(); ++row) {
    upper.startVec(row);
    const Eigen::Index i = row % 6;
    for (const auto& [column, block] : below_[row / 6]) {
      for (Eigen::Index j = 0; j < 6; ++j)
        upper.insertBack(6 * static_cast<Eigen::Index>(column) + j, row) = block(i, j);
    }
    for (Eigen::Index j = 0; j <= i; ++j) {
      upper.insertBack(row - i + j, row) = diagonal_[row / 6](i, j) * (i == j ? 1 + damping : 1);
    }
  }
  upper.finalize();
  cholesky_ = std::make_unique<Cholesky>();
  cholesky_->compute(upper);
  return cholesky_->info() == Eigen::Success;
}

Eigen::VectorXd BlockSystem::solve(const Eigen::VectorXd& right_side) const { return cholesky_->solve(right_side); }

}  // namespace tharsis::mapping
