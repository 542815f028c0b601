// At a few dozen unknowns this is several times faster than Eigen, which also cannot choose its vectors at run time.
#include "factors/cholesky_kernel.hpp"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "factors/cholesky_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

/// So many columns are updated at once, by two vectors of rows, which keeps eight sums in registers.
constexpr std::size_t kPanel = kCholeskyBlock / 2;
using Doubles = hn::CappedTag<double, kPanel>;
using D = hn::Vec<Doubles>;
constexpr std::size_t kRows = hn::MaxLanes(Doubles());

/// Takes what the finished columns explain from the panel that begins at `first`.
HWY_INLINE void update_panel(double* matrix, std::size_t side, std::size_t first) {
  // Unknowns that share no residual with the panel mostly come first.
  const auto unrelated = [&](std::size_t k) {
    const double* rows = matrix + k * side + first;
    return std::abs(rows[0]) + std::abs(rows[1]) + std::abs(rows[2]) + std::abs(rows[3]) == 0;
  };
  std::size_t from = 0;
  while (from < first && unrelated(from)) ++from;

  double* panel = matrix + first * side;
  for (std::size_t row = first / (2 * kRows) * 2 * kRows; from < first && row < side; row += 2 * kRows) {
    D sums[kPanel][2];
    for (std::size_t j = 0; j < kPanel; ++j) {
      for (std::size_t i = 0; i < 2; ++i) sums[j][i] = hn::LoadU(Doubles(), panel + j * side + row + i * kRows);
    }
    for (const double* column = matrix + from * side; column != panel; column += side) {
      const D rows[2] = {hn::LoadU(Doubles(), column + row), hn::LoadU(Doubles(), column + row + kRows)};
      for (std::size_t j = 0; j < kPanel; ++j) {
        const D factor = hn::Set(Doubles(), column[first + j]);
        for (std::size_t i = 0; i < 2; ++i) sums[j][i] = hn::NegMulAdd(rows[i], factor, sums[j][i]);
      }
    }
    for (std::size_t j = 0; j < kPanel; ++j) {
      for (std::size_t i = 0; i < 2; ++i) hn::StoreU(sums[j][i], Doubles(), panel + j * side + row + i * kRows);
    }
  }
}

HWY_INLINE bool factor_panel(double* matrix, std::size_t side, std::size_t first) {
  for (std::size_t j = first; j < first + kPanel; ++j) {
    double* column = matrix + j * side;
    for (std::size_t k = first; k < j; ++k) {
      const double* earlier = matrix + k * side;
      const D factor = hn::Set(Doubles(), earlier[j]);
      for (std::size_t row = first; row < side; row += kRows) {
        const D rest = hn::NegMulAdd(hn::LoadU(Doubles(), earlier + row), factor, hn::LoadU(Doubles(), column + row));
        hn::StoreU(rest, Doubles(), column + row);
      }
    }
    if (!(column[j] > 0) || !std::isfinite(column[j])) return false;
    const D scale = hn::Set(Doubles(), 1 / std::sqrt(column[j]));
    for (std::size_t row = first; row < side; row += kRows) {
      hn::StoreU(hn::LoadU(Doubles(), column + row) * scale, Doubles(), column + row);
    }
  }
  return true;
}

}  // namespace

bool cholesky(double* matrix, std::size_t side) {
  for (std::size_t first = 0; first < side; first += kPanel) {
    update_panel(matrix, side, first);
    if (!factor_panel(matrix, side, first)) return false;
  }
  return true;
}

void subtract_outer(double* matrix, std::size_t stride, const double* vector, std::size_t size, double scale) {
  for (std::size_t j = 0; j < size; ++j) {
    if (vector[j] == 0) continue;
    double* column = matrix + j * stride;
    const double factor = vector[j] * scale;
    std::size_t row = j;
    for (; row + kRows <= size; row += kRows) {
      const D rest = hn::NegMulAdd(hn::LoadU(Doubles(), vector + row), hn::Set(Doubles(), factor),
                                   hn::LoadU(Doubles(), column + row));
      hn::StoreU(rest, Doubles(), column + row);
    }
    for (; row < size; ++row) column[row] -= vector[row] * factor;
  }
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(cholesky);
HWY_EXPORT(subtract_outer);

void downdate(double* matrix, std::size_t stride, std::span<const double> vector, double scale) {
  HWY_DYNAMIC_DISPATCH(subtract_outer)(matrix, stride, vector.data(), vector.size(), scale);
}

bool cholesky_in_place(double* matrix, std::size_t side) { return HWY_DYNAMIC_DISPATCH(cholesky)(matrix, side); }

}  // namespace tharsis
#endif
