#include "geometry/decomposition.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace tharsis {

Spectrum spectrum_of(const Matrix6d& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Matrix6d> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Matrix6d positive_part(const Matrix6d& symmetric) {
  const auto [values, vectors] = spectrum_of(symmetric);
  return vectors * values.cwiseMax(0).asDiagonal() * vectors.transpose();
}

Vector6d solve_positive_definite(const Matrix6d& matrix, const Vector6d& right_side) {
  return matrix.ldlt().solve(right_side);
}

Matrix6d inverse_positive_definite(const Matrix6d& matrix) {
  const Eigen::LDLT<Matrix6d> factors(matrix);
  Matrix6d inverse;
  for (int i = 0; i < 6; ++i) inverse.col(i) = factors.solve(Vector6d::Unit(i).eval());
  return inverse;
}

}  // namespace tharsis
