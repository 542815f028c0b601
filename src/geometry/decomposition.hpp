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

}  // namespace tharsis
