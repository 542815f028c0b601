// Three-vectors and symmetric matrices with one problem per SIMD lane. Highway includes this once per target.
#if defined(THARSIS_BASE_VECTORS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef THARSIS_BASE_VECTORS_INL
#undef THARSIS_BASE_VECTORS_INL
#else
#define THARSIS_BASE_VECTORS_INL
#endif

#include <hwy/highway.h>

#include <array>
#include <cstdint>

#include "base/columns.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, 16>;
using Integers = hn::RebindToSigned<Floats>;
using Words = hn::RebindToUnsigned<Floats>;
using F = hn::Vec<Floats>;
inline constexpr std::size_t kLanes = hn::MaxLanes(Floats());

HWY_INLINE F all(float value) { return hn::Set(Floats(), value); }
HWY_INLINE F load(const float* values) { return hn::LoadU(Floats(), values); }
HWY_INLINE void store(F values, float* target) { hn::StoreU(values, Floats(), target); }
HWY_INLINE float sum_of(F values) { return hn::GetLane(hn::SumOfLanes(Floats(), values)); }
/// The lanes that hold rows when the vector starts at `row` of `size`.
HWY_INLINE hn::Mask<Floats> rows_left(std::size_t row, std::size_t size) {
  return hn::FirstN(Floats(), HWY_MIN(size - row, kLanes));
}

#if HWY_TARGET != HWY_SCALAR
/// The four floats of every fourth lane from `lane` on, side by side.
template <class Tag, class Address>
HWY_INLINE hn::Vec<Tag> join_fours(Tag tag, const Address& address_of, std::size_t lane) {
  if constexpr (hn::MaxLanes(Tag()) == 4) {
    return hn::LoadU(tag, static_cast<const float*>(address_of(lane)));
  } else {
    const hn::Half<Tag> half;
    return hn::Combine(tag, join_fours(half, address_of, lane + hn::MaxLanes(half)),
                       join_fours(half, address_of, lane));
  }
}

template <class Tag, class Address>
HWY_INLINE void split_fours(Tag tag, hn::Vec<Tag> fours, const Address& address_of, std::size_t lane) {
  if constexpr (hn::MaxLanes(Tag()) == 4) {
    hn::StoreU(fours, tag, static_cast<float*>(address_of(lane)));
  } else {
    const hn::Half<Tag> half;
    split_fours(half, hn::LowerHalf(half, fours), address_of, lane);
    split_fours(half, hn::UpperHalf(half, fours), address_of, lane + hn::MaxLanes(half));
  }
}

/// Within each group of four lanes.
HWY_INLINE void transpose4(F& a, F& b, F& c, F& d) {
  const Floats tag;
  const F low[2] = {hn::InterleaveLower(tag, a, c), hn::InterleaveLower(tag, b, d)};
  const F high[2] = {hn::InterleaveUpper(tag, a, c), hn::InterleaveUpper(tag, b, d)};
  a = hn::InterleaveLower(tag, low[0], low[1]);
  b = hn::InterleaveUpper(tag, low[0], low[1]);
  c = hn::InterleaveLower(tag, high[0], high[1]);
  d = hn::InterleaveUpper(tag, high[0], high[1]);
}
#endif

/// A group of four floats for each lane, from `address_of(lane)`. That is far faster than gathering each float.
template <class Address>
HWY_INLINE void gather4(const Address& address_of, F& a, F& b, F& c, F& d) {
#if HWY_TARGET == HWY_SCALAR
  hn::LoadInterleaved4(Floats(), static_cast<const float*>(address_of(0)), a, b, c, d);
#else
  a = join_fours(Floats(), address_of, 0);
  b = join_fours(Floats(), address_of, 1);
  c = join_fours(Floats(), address_of, 2);
  d = join_fours(Floats(), address_of, 3);
  transpose4(a, b, c, d);
#endif
}

/// The same for groups that follow each other.
HWY_INLINE void load4(const void* fours, F& a, F& b, F& c, F& d) {
  gather4([first = static_cast<const float*>(fours)](std::size_t lane) { return first + 4 * lane; }, a, b, c, d);
}

/// The reverse of `gather4`.
template <class Address>
HWY_INLINE void scatter4(F a, F b, F c, F d, const Address& address_of) {
#if HWY_TARGET == HWY_SCALAR
  hn::StoreInterleaved4(a, b, c, d, Floats(), static_cast<float*>(address_of(0)));
#else
  transpose4(a, b, c, d);
  split_fours(Floats(), a, address_of, 0);
  split_fours(Floats(), b, address_of, 1);
  split_fours(Floats(), c, address_of, 2);
  split_fours(Floats(), d, address_of, 3);
#endif
}

HWY_INLINE void store4(F a, F b, F c, F d, void* fours) {
  scatter4(a, b, c, d, [first = static_cast<float*>(fours)](std::size_t lane) { return first + 4 * lane; });
}

/// The nearest whole number, moved up by so many bits. Up to a size of 2^22 the sum holds it in its last bits, which is
/// cheaper than a conversion that saturates.
template <int kShift>
HWY_INLINE hn::Vec<Words> field(F whole) {
  const F anchor = all(0x1.8p23F);
  return hn::ShiftLeft<kShift>(hn::BitCast(Words(), whole + anchor) - hn::BitCast(Words(), anchor));
}

/// One bit per lane.
HWY_INLINE std::uint64_t bits_of(hn::Mask<Floats> mask) {
  std::array<std::uint8_t, 8> bytes{};
  hn::StoreMaskBits(Floats(), mask, bytes.data());
  return kLanes > 8 ? bytes[0] | std::uint64_t{bytes[1]} << 8 : bytes[0];
}

// Initialise these with braces. GCC compiles an implicit constructor for the wrong target, which fails on NEON.
struct Vec3 {
  F x, y, z;
};

struct Sym3 {
  F xx, xy, xz, yy, yz, zz;
};

/// By rows.
struct Mat3 {
  Vec3 x, y, z;
};

HWY_INLINE Vec3 all3(const float* v) { return {all(v[0]), all(v[1]), all(v[2])}; }

template <int kFields>
HWY_INLINE Vec3 load3(const Columns<kFields>& table, int field, std::size_t row) {
  return {load(table[field] + row), load(table[field + 1] + row), load(table[field + 2] + row)};
}

template <int kFields>
HWY_INLINE void store3(const Vec3& v, Columns<kFields>& table, int field, std::size_t row) {
  store(v.x, table[field] + row);
  store(v.y, table[field + 1] + row);
  store(v.z, table[field + 2] + row);
}

template <int kFields>
HWY_INLINE Sym3 load6(const Columns<kFields>& table, int field, std::size_t row) {
  const Vec3 a = load3(table, field, row);
  const Vec3 b = load3(table, field + 3, row);
  return {a.x, a.y, a.z, b.x, b.y, b.z};
}

HWY_INLINE Vec3 operator+(const Vec3& a, const Vec3& b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
HWY_INLINE Vec3 operator-(const Vec3& a, const Vec3& b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
HWY_INLINE Vec3 operator*(const Vec3& a, F s) { return {a.x * s, a.y * s, a.z * s}; }
HWY_INLINE F dot(const Vec3& a, const Vec3& b) { return hn::MulAdd(a.x, b.x, hn::MulAdd(a.y, b.y, a.z * b.z)); }
HWY_INLINE Vec3 cross(const Vec3& a, const Vec3& b) {
  return {hn::MulSub(a.y, b.z, a.z * b.y), hn::MulSub(a.z, b.x, a.x * b.z), hn::MulSub(a.x, b.y, a.y * b.x)};
}
HWY_INLINE Vec3 select(hn::Mask<Floats> mask, const Vec3& yes, const Vec3& no) {
  return {hn::IfThenElse(mask, yes.x, no.x), hn::IfThenElse(mask, yes.y, no.y), hn::IfThenElse(mask, yes.z, no.z)};
}

HWY_INLINE Vec3 zero_unless(hn::Mask<Floats> mask, const Vec3& v) {
  return {hn::IfThenElseZero(mask, v.x), hn::IfThenElseZero(mask, v.y), hn::IfThenElseZero(mask, v.z)};
}
HWY_INLINE Vec3 operator*(const Mat3& m, const Vec3& v) { return {dot(m.x, v), dot(m.y, v), dot(m.z, v)}; }
HWY_INLINE Mat3 full(const Sym3& s) { return {{s.xx, s.xy, s.xz}, {s.xy, s.yy, s.yz}, {s.xz, s.yz, s.zz}}; }
HWY_INLINE Vec3 operator*(const Sym3& s, const Vec3& v) { return full(s) * v; }

HWY_INLINE Sym3 operator+(const Sym3& a, const Sym3& b) {
  return {a.xx + b.xx, a.xy + b.xy, a.xz + b.xz, a.yy + b.yy, a.yz + b.yz, a.zz + b.zz};
}
HWY_INLINE Sym3 operator*(const Sym3& a, F s) { return {a.xx * s, a.xy * s, a.xz * s, a.yy * s, a.yz * s, a.zz * s}; }
HWY_INLINE Sym3 plus_diagonal(const Sym3& a, F s) { return {a.xx + s, a.xy, a.xz, a.yy + s, a.yz, a.zz + s}; }
/// weight v v^T.
HWY_INLINE Sym3 outer(const Vec3& v, F weight) {
  const Vec3 w = v * weight;
  return {w.x * v.x, w.x * v.y, w.x * v.z, w.y * v.y, w.y * v.z, w.z * v.z};
}
HWY_INLINE F trace(const Sym3& s) { return s.xx + s.yy + s.zz; }

/// R S R^T.
HWY_INLINE Sym3 rotated(const Mat3& R, const Sym3& s) {
  const Vec3 a = s * R.x;
  const Vec3 b = s * R.y;
  return {dot(a, R.x), dot(a, R.y), dot(a, R.z), dot(b, R.y), dot(b, R.z), dot(s * R.z, R.z)};
}

struct Inverse {
  Sym3 matrix;
  /// Of the matrix that was inverted.
  F determinant;
};

/// By L D L^T: cofactors would cancel to nothing in floats for a plane that is 1000 times wider than it is thick.
/// Each step is scaled by the last pivot instead of divided by it, so that no division waits for another.
HWY_INLINE Inverse invert(const Sym3& s) {
  const F least = trace(s) * all(1e-7F);
  const F d0 = hn::Max(s.xx, least);
  const F d0_d1 = hn::Max(hn::MulSub(d0, s.yy, s.xy * s.xy), d0 * least);
  const F rest = hn::MulSub(d0, s.yz, s.xy * s.xz);
  const F scale = d0 * d0_d1;
  const F scaled_d2 = hn::Max(hn::MulSub(d0_d1, hn::MulSub(d0, s.zz, s.xz * s.xz), rest * rest), scale * least);
  const F i0 = all(1) / d0;
  const F i01 = all(1) / d0_d1;
  const F i1 = d0 * i01;
  const F i2 = scale / scaled_d2;
  const F l10 = s.xy * i0;
  const F l20 = s.xz * i0;
  const F l21 = rest * i01;
  const F m20 = hn::MulSub(l10, l21, l20);
  const F xz = m20 * i2;
  const F yz = hn::Neg(l21) * i2;
  const F xy = hn::MulSub(m20, yz, l10 * i1);
  return {{hn::MulAdd(m20, xz, hn::MulAdd(l10 * l10, i1, i0)), xy, xz, hn::NegMulAdd(l21, yz, i1), yz, i2},
          scaled_d2 * i0};
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
