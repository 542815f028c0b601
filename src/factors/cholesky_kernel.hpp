#pragma once

#include <cstddef>
#include <span>

namespace tharsis {

/// The sides of the kernel's matrices are multiples of this.
inline constexpr int kCholeskyBlock = 8;

/// Replaces the lower triangle of a square matrix, stored by columns, with its Cholesky factor. The rest must be
/// finite, and is left unspecified. False if the matrix is not positive definite.
bool cholesky_in_place(double* matrix, std::size_t side);

/// Takes `scale` times the vector's outer product from the lower triangle of a matrix, whose columns are `stride`
/// apart.
void downdate(double* matrix, std::size_t stride, std::span<const double> vector, double scale);

}  // namespace tharsis
