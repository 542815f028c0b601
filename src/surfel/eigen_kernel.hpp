#pragma once

#include "base/columns.hpp"

namespace tharsis {

/// Symmetric 3 x 3 matrices and their eigen-decompositions.
struct EigenField {
  static constexpr int kMatrix = 0;
  /// Ascending.
  static constexpr int kValues = 6;
  /// The unit eigenvectors of the smallest and the largest value.
  static constexpr int kNormal = 9;
  static constexpr int kLongAxis = 12;
  static constexpr int kCount = 15;
};
using EigenColumns = Columns<EigenField::kCount>;

/// Fills in the rest of each row from its matrix.
void decompose_symmetric(EigenColumns& table);

}  // namespace tharsis
