#include "factors/normal_equations.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "factors/cholesky_kernel.hpp"

namespace tharsis {

void NormalEquations::reserve(int size) {
  if (size <= gradient_.size()) return;
  hessian_.conservativeResize(size, size);
  gradient_.conservativeResize(size);
  column_.resize(size);
}

NormalEquations& NormalEquations::operator=(const NormalEquations& other) {
  if (this == &other) return *this;
  reserve(other.size_);
  size_ = other.size_;
  for (int j = 0; j < size_; ++j) std::copy_n(other.hessian_.col(j).data(), size_, hessian_.col(j).data());
  gradient_.head(size_) = other.gradient();
  cost_ = other.cost_;
  return *this;
}

void NormalEquations::clear() {
  size_ = 0;
  cost_ = 0;
}

void NormalEquations::grow_to(int size) {
  reserve(size);
  const int added = size - size_;
  size_ = size;
  hessian().bottomRows(added).setZero();
  hessian().rightCols(added).setZero();
  gradient_.segment(size - added, added).setZero();
}

void NormalEquations::add(const Factor& factor) {
  constexpr int kInertial = Unknown::kInertialCount;
  cost_ += factor.residual.dot(factor.information * factor.residual);
  for (int a = 0; a < factor.controls; ++a) {
    const int row = Unknown::control(factor.first + a);
    const Matrix6d weighted = factor.by_control[a].transpose().lazyProduct(factor.information);
    gradient_.segment<6>(row) += weighted * factor.residual;
    for (int b = 0; b <= a; ++b) {
      hessian_.block<6, 6>(row, Unknown::control(factor.first + b)) += weighted.lazyProduct(factor.by_control[b]);
    }
    if (factor.inertial) hessian_.block<6, kInertial>(row, 0) += weighted.lazyProduct(factor.by_inertial);
  }
  if (!factor.inertial) return;
  const Eigen::Matrix<double, kInertial, 6> weighted = factor.by_inertial.transpose().lazyProduct(factor.information);
  gradient_.head<kInertial>() += weighted * factor.residual;
  hessian_.topLeftCorner<kInertial, kInertial>() += weighted.lazyProduct(factor.by_inertial);
}

void NormalEquations::add(const PoseTerm& term, const SplineSample& at) {
  cost_ += term.cost;
  for (int a = 0; a < at.order; ++a) {
    const int row = Unknown::control(at.first + a);
    const Eigen::Matrix3d turn = at.rotation_jacobians[a].transpose();
    Matrix6d weighted;
    weighted << at.position_weights[a] * term.hessian.topRows<3>(), turn * term.hessian.bottomRows<3>();
    gradient_.segment<3>(row) += at.position_weights[a] * term.gradient.head<3>();
    gradient_.segment<3>(row + 3) += turn * term.gradient.tail<3>();
    for (int b = 0; b <= a; ++b) {
      const int column = Unknown::control(at.first + b);
      hessian_.block<6, 3>(row, column) += at.position_weights[b] * weighted.leftCols<3>();
      hessian_.block<6, 3>(row, column + 3) += weighted.rightCols<3>() * at.rotation_jacobians[b];
    }
  }
}

void NormalEquations::add(int first, const Eigen::Vector3d& direction, double residual, double sigma) {
  const double weight = 1 / (sigma * sigma);
  hessian_.block<3, 3>(first, first) += weight * direction * direction.transpose();
  gradient_.segment<3>(first) += weight * residual * direction;
  cost_ += weight * residual * residual;
}

void NormalEquations::shift(const Eigen::Ref<const Eigen::VectorXd>& step) {
  cost_ += gradient().dot(step);
  for (int j = 0; j < size_; ++j) {
    const int below = size_ - j - 1;
    const auto column = hessian_.col(j).segment(j + 1, below);
    gradient_[j] += hessian_(j, j) * step[j] + column.dot(step.tail(below));
    gradient_.segment(j + 1, below) += column * step[j];
  }
  cost_ += gradient().dot(step);
}

void NormalEquations::relax(int index, double variance) {
  const double pivot = hessian_(index, index) + 1 / variance;
  if (!(pivot > 0)) return;
  column_.head(index) = hessian_.row(index).head(index);
  column_.segment(index, size_ - index) = hessian_.col(index).segment(index, size_ - index);
  gradient_.head(size_) -= column_.head(size_) * (gradient_[index] / pivot);
  downdate(hessian_.data(), hessian_.rows(), {column_.data(), static_cast<std::size_t>(size_)}, 1 / pivot);
}

void NormalEquations::marginalize(int first, int count) {
  for (int i = first; i < first + count; ++i) relax(i, std::numeric_limits<double>::infinity());
  size_ -= count;
  const auto source = [&](int i) { return i < first ? i : i + count; };
  for (int j = 0; j < size_; ++j) {
    gradient_[j] = gradient_[source(j)];
    const double* from = hessian_.col(source(j)).data();
    std::copy(from + source(std::max(j, first)), from + size_ + count, hessian_.col(j).data() + std::max(j, first));
  }
  cost_ = 0;
}

bool Factorization::compute(const NormalEquations& equations, double damping) {
  size_ = equations.size();
  const int side = (size_ + kCholeskyBlock - 1) / kCholeskyBlock * kCholeskyBlock;
  factor_.setZero(side, side);
  for (int j = 0; j < size_; ++j) factor_.col(j).segment(j, size_ - j) = equations.hessian().col(j).tail(size_ - j);
  factor_.diagonal() *= 1 + damping;
  factor_.diagonal().tail(side - size_).setOnes();
  return cholesky_in_place(factor_.data(), side);
}

void Factorization::whiten(Eigen::Ref<Eigen::MatrixXd> columns) const {
  const auto L = factor_.topLeftCorner(size_, size_);
  for (auto x : columns.colwise()) {
    for (int j = 0; j < size(); ++j) {
      if (x[j] == 0) continue;
      x[j] /= L(j, j);
      x.tail(size() - j - 1) -= L.col(j).tail(size() - j - 1) * x[j];
    }
  }
}

void Factorization::solve(Eigen::Ref<Eigen::MatrixXd> columns) const {
  whiten(columns);
  const auto L = factor_.topLeftCorner(size_, size_);
  for (auto x : columns.colwise()) {
    for (int j = size() - 1; j >= 0; --j) {
      x[j] = (x[j] - L.col(j).tail(size() - j - 1).dot(x.tail(size() - j - 1))) / L(j, j);
    }
  }
}

}  // namespace tharsis
