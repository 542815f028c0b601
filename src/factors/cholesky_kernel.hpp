#pragma once

#include <cstddef>

namespace tharsis {

/// The sides of the kernel's matrices are multiples of this.
inline constexpr int kCholeskyBlock = 8;

/// Replaces the lower triangle of a square matrix, stored by columns, with its Cholesky factor. The rest must be
/// finite, and is left unspecified. False if the matrix is not positive definite.
bool cholesky_in_place(double* matrix, std::size_t side);

}  // namespace tharsis
