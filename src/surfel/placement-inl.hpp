// Where a sweep's points are, and in which cell, one point per SIMD lane. Highway includes this once per target.
#if defined(THARSIS_SURFEL_PLACEMENT_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef THARSIS_SURFEL_PLACEMENT_INL
#undef THARSIS_SURFEL_PLACEMENT_INL
#else
#define THARSIS_SURFEL_PLACEMENT_INL
#endif

#include "base/vectors-inl.hpp"
#include "surfel/bin_kernel.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {

HWY_INLINE Vec3 horner(const Vec3& sum, F phase, const float* term) {
  return {hn::MulAdd(sum.x, phase, all(term[0])), hn::MulAdd(sum.y, phase, all(term[1])),
          hn::MulAdd(sum.z, phase, all(term[2]))};
}

HWY_INLINE F phase_of(F time_s, const Placement& placement) {
  return (time_s - all(placement.middle_s)) * all(placement.phase_per_s);
}

HWY_INLINE Vec3 moved(const Vec3& point, F phase, const Placement& placement) {
  const float* term = placement.motion + std::ptrdiff_t{7} * (placement.terms - 1);
  Vec3 axis = all3(term);
  F w = all(term[3]);
  Vec3 position = all3(term + 4);
  while (term != placement.motion) {
    term -= 7;
    axis = horner(axis, phase, term);
    w = hn::MulAdd(w, phase, all(term[3]));
    position = horner(position, phase, term + 4);
  }
  const Vec3 swing = cross(axis, point) * (all(2) / hn::MulAdd(w, w, dot(axis, axis)));
  return point + swing * w + cross(axis, swing) + position;
}

HWY_INLINE F nearest_odd(F value) { return hn::MulAdd(hn::Floor(value * all(0.5F)), all(2), all(1)); }

HWY_INLINE Vec3 nearest_centre(const Vec3& point, bool lattice) {
  const Vec3 odd = {nearest_odd(point.x), nearest_odd(point.y), nearest_odd(point.z)};
  if (!lattice) return odd;
  const Vec3 d = point - odd;
  const Vec3 corner = {hn::CopySign(all(1), d.x), hn::CopySign(all(1), d.y), hn::CopySign(all(1), d.z)};
  return select(dot(d, corner) < all(1.5F), odd, odd + corner);
}

/// Made in the exponent's bits.
HWY_INLINE F power_of_two(F exponent) { return hn::BitCast(Floats(), field<23>(all(127) + exponent)); }

/// The finest level whose cube holds the point, or the number of levels if none does.
HWY_INLINE F level_of(const Vec3& point, const Placement& placement) {
  const F reach = hn::Max(hn::Abs(point.x), hn::Max(hn::Abs(point.y), hn::Abs(point.z)));
  F level = all(static_cast<float>(placement.finest_level));
  for (int finer = placement.finest_level; finer < placement.levels.count; ++finer) {
    level += hn::IfThenZeroElse(reach < all(placement.levels.half_side_m(finer)), all(1));
  }
  return level;
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
