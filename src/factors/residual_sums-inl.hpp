// The sums of Gauss-Newton, one correspondence per SIMD lane. Highway includes this once per target.
#if defined(THARSIS_FACTORS_RESIDUAL_SUMS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef THARSIS_FACTORS_RESIDUAL_SUMS_INL
#undef THARSIS_FACTORS_RESIDUAL_SUMS_INL
#else
#define THARSIS_FACTORS_RESIDUAL_SUMS_INL
#endif

#include "base/vectors-inl.hpp"
#include "factors/residual_sums.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {

struct WeightedResiduals {
  /// From the sensor to the scan surfel, in the map's axes.
  Vec3 arm;
  /// From the map surfel to the scan surfel.
  Vec3 d;
  Sym3 information;
  F weight;
};

class LaneSums {
 public:
  HWY_INLINE LaneSums() {
    for (F& total : sums_) total = all(0);
  }

  // With J = [I, -[arm]x], every block of J^T W J is a cross product of the one before.
  HWY_INLINE void add(const WeightedResiduals& residuals) {
    const Vec3& arm = residuals.arm;
    const Mat3 W = full(residuals.information);
    const Mat3 B = {cross(arm, W.x), cross(arm, W.y), cross(arm, W.z)};
    const Mat3 C = {cross(arm, {B.x.x, B.y.x, B.z.x}), cross(arm, {B.x.y, B.y.y, B.z.y}),
                    cross(arm, {B.x.z, B.y.z, B.z.z})};
    const Vec3 force = W * residuals.d;
    const Vec3 torque = cross(arm, force);
    const F terms[28] = {W.x.x,   W.x.y,   W.x.z,   B.x.x,    B.x.y,    B.x.z,    W.y.y,
                         W.y.z,   B.y.x,   B.y.y,   B.y.z,    W.z.z,    B.z.x,    B.z.y,
                         B.z.z,   C.x.x,   C.x.y,   C.x.z,    C.y.y,    C.y.z,    C.z.z,
                         force.x, force.y, force.z, torque.x, torque.y, torque.z, dot(residuals.d, force)};
#pragma GCC unroll 28
    for (std::size_t k = 0; k < 28; ++k) sums_[k] += terms[k];
  }

  HWY_INLINE ResidualSums total() const {
    ResidualSums result{};
    for (std::size_t k = 0; k < 21; ++k) result.hessian[k] = sum_of(sums_[k]);
    for (std::size_t k = 0; k < 6; ++k) result.gradient[k] = sum_of(sums_[21 + k]);
    result.cost = sum_of(sums_[27]);
    return result;
  }

 private:
  // A plain array: the standard library is not compiled for this target, so it cannot construct its vectors.
  F sums_[28];
};

HWY_INLINE hn::Mask<Floats> resists(const Vec3& arm, const Sym3& information, const KernelStep& step) {
  const Vec3 motion = all3(step.data()) + cross(all3(step.data() + 3), arm);
  return dot(motion, information * motion) > all(kFacingShare) * dot(motion, motion) * trace(information);
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
