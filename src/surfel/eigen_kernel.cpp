#include "surfel/eigen_kernel.hpp"

#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "surfel/eigen_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "base/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

struct EigenPair {
  F value;
  Vec3 vector;
};

/// One Jacobi rotation, which zeroes `pq`. `pr` and `qr` couple the two axes with the third.
HWY_INLINE void rotate(EigenPair& p, EigenPair& q, F& pq, F& pr, F& qr) {
  // Entries that have converged are cut off before their squares turn denormal, which is slow.
  pq = hn::IfThenZeroElse(hn::Abs(pq) < all(1e-12F), pq);
  const F gap = (q.value - p.value) * all(0.5F);
  const F root = hn::Sqrt(hn::MulAdd(gap, gap, hn::MulAdd(pq, pq, all(1e-36F))));
  const F tangent = pq / (gap + hn::CopySign(root, gap));
  const F cosine = all(1) / hn::Sqrt(hn::MulAdd(tangent, tangent, all(1)));
  const F sine = tangent * cosine;
  const Vec3 p_vector = p.vector;
  const F old_pr = pr;
  p = {hn::NegMulAdd(tangent, pq, p.value), p_vector * cosine - q.vector * sine};
  q = {hn::MulAdd(tangent, pq, q.value), p_vector * sine + q.vector * cosine};
  pq = all(0);
  pr = hn::NegMulAdd(sine, qr, cosine * old_pr);
  qr = hn::MulAdd(sine, old_pr, cosine * qr);
}

HWY_INLINE void order(EigenPair& low, EigenPair& high) {
  const auto swap = high.value < low.value;
  const EigenPair was_low = low;
  low = {hn::Min(low.value, high.value), select(swap, high.vector, low.vector)};
  high = {hn::Max(was_low.value, high.value), select(swap, was_low.vector, high.vector)};
}

struct Jacobi {
  EigenPair x, y, z;
  F xy, xz, yz;
};

}  // namespace

// Jacobi's method rather than the closed form, which in floats cannot tell the two short axes of a line apart.
void decompose(EigenColumns& table) {
  constexpr int kSweeps = 3;
  // A rotation waits for two roots and two divisions in a row, so several vectors take turns.
  constexpr std::size_t kTurns = 4;
  const F zero = all(0);
  const F one = all(1);
  Jacobi group[kTurns] = {};
  for (std::size_t first = 0; first < table.size(); first += kTurns * kLanes) {
    const std::size_t count = HWY_MIN(kTurns, (table.size() - first + kLanes - 1) / kLanes);
    for (std::size_t k = 0; k < count; ++k) {
      const Sym3 s = load6(table, EigenField::kMatrix, first + k * kLanes);
      group[k] = {{s.xx, {one, zero, zero}}, {s.yy, {zero, one, zero}}, {s.zz, {zero, zero, one}}, s.xy, s.xz, s.yz};
    }
    for (int sweep = 0;; ++sweep) {
      for (Jacobi* j = group; j < group + count; ++j) rotate(j->x, j->y, j->xy, j->xz, j->yz);
      if (sweep == kSweeps) break;
      for (Jacobi* j = group; j < group + count; ++j) rotate(j->x, j->z, j->xz, j->xy, j->yz);
      for (Jacobi* j = group; j < group + count; ++j) rotate(j->y, j->z, j->yz, j->xy, j->xz);
    }
    for (std::size_t k = 0; k < count; ++k) {
      Jacobi& j = group[k];
      order(j.x, j.y);
      order(j.y, j.z);
      order(j.x, j.y);
      const std::size_t row = first + k * kLanes;
      store3({hn::Max(j.x.value, zero), hn::Max(j.y.value, zero), hn::Max(j.z.value, zero)}, table, EigenField::kValues,
             row);
      store3(j.x.vector, table, EigenField::kNormal, row);
      store3(j.z.vector, table, EigenField::kLongAxis, row);
    }
  }
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(decompose);

void decompose_symmetric(EigenColumns& table) { HWY_DYNAMIC_DISPATCH(decompose)(table); }

}  // namespace tharsis
#endif
