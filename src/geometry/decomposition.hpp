#pragma once

#include "geometry/pose.hpp"

namespace tharsis {

/// Of a symmetric matrix: ascending values, and their unit vectors as columns.
struct Spectrum {
  Vector6d values;
  Matrix6d vectors;
};
Spectrum spectrum_of(const Matrix6d& symmetric);

/// The nearest matrix with no negative eigenvalue.
Matrix6d positive_part(const Matrix6d& symmetric);

Vector6d solve_positive_definite(const Matrix6d& matrix, const Vector6d& right_side);
Matrix6d inverse_positive_definite(const Matrix6d& matrix);

/// The unit translation that a pose's Hessian resists least.
inline Vector6d weakest_translation(Matrix6d hessian) {
  hessian.rightCols<3>().setZero();
  hessian.bottomRows<3>().setZero();
  hessian.diagonal().tail<3>().setConstant(hessian.trace() + 1);
  return spectrum_of(hessian).vectors.col(0);
}

}  // namespace tharsis
