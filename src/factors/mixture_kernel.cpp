#include "factors/mixture_kernel.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "factors/mixture_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

#include "factors/residual_sums-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

constexpr float kTwoPi = 6.2831853F;

HWY_INLINE Mat3 rotation_of(const KernelPose& pose) {
  return {all3(pose.rotation.data()), all3(pose.rotation.data() + 3), all3(pose.rotation.data() + 6)};
}

HWY_INLINE WeightedResiduals weighed(const MixtureColumns& rows, std::size_t row, const KernelPose& pose) {
  const Vec3 arm = rotation_of(pose) * load3(rows, MixtureField::kScanMean, row);
  return {arm, arm + all3(pose.position.data()) - load3(rows, MixtureField::kMapMean, row),
          load6(rows, MixtureField::kInformation, row), load(rows[MixtureField::kWeight] + row)};
}

/// Lanes past the last row get zeros, so that the sums need no mask.
HWY_INLINE void store_information(const Sym3& s, F weight, MixtureColumns& rows, std::size_t row) {
  const auto real = rows_left(row, rows.size());
  const Vec3 none = {all(0), all(0), all(0)};
  store(hn::IfThenElseZero(real, weight), rows[MixtureField::kWeight] + row);
  store3(select(real, Vec3{s.xx, s.xy, s.xz} * weight, none), rows, MixtureField::kInformation, row);
  store3(select(real, Vec3{s.yy, s.yz, s.zz} * weight, none), rows, MixtureField::kInformation + 3, row);
}

HWY_INLINE F squared_angle(const Vec3& a, const Vec3& b) {
  const F angle = hn::Acos(Floats(), hn::Min(hn::Max(dot(a, b), all(-1)), all(1)));
  return angle * angle;
}

HWY_INLINE F gaussian_peak(F determinant) { return all(1) / hn::Sqrt(determinant * all(kTwoPi * kTwoPi * kTwoPi)); }

}  // namespace

void likelihoods(MixtureColumns& rows, const KernelPose& pose, float outlier_scale) {
  constexpr float kAngleVariance = kAngleSigmaRad * kAngleSigmaRad;
  const Mat3 R = rotation_of(pose);
  for (std::size_t i = 0; i < rows.size(); i += kLanes) {
    const Vec3 d = weighed(rows, i, pose).d;
    const F sigma_squared = load(rows[MixtureField::kSigmaSquared] + i);
    const Sym3 scan = plus_diagonal(rotated(R, load6(rows, MixtureField::kScanCovariance, i)), sigma_squared);
    const Inverse both = invert(scan + load6(rows, MixtureField::kMapCovariance, i));
    const Vec3 pull = both.matrix * d;
    const Vec3 normal = load3(rows, MixtureField::kMapNormal, i);
    const F along_normal = dot(normal, pull);
    const F angles = squared_angle(R * load3(rows, MixtureField::kScanNormal, i), normal) +
                     squared_angle(R * load3(rows, MixtureField::kScanView, i), load3(rows, MixtureField::kMapView, i));
    const F exponent = dot(d, pull) + angles * all(1 / kAngleVariance) + along_normal * along_normal / sigma_squared;
    const F peak = gaussian_peak(both.determinant * sigma_squared * all(kTwoPi)) * all(1 / (kTwoPi * kAngleVariance));
    // The floor keeps hopeless rows out of denormal numbers, which are slow.
    const F falloff = hn::Exp(Floats(), hn::Max(exponent * all(-0.5F), all(-40)));
    store(all(1 - kOutlierPrior) * peak * falloff, rows[MixtureField::kWeight] + i);
    store(all(kOutlierPrior * outlier_scale) * gaussian_peak(invert(scan).determinant),
          rows[MixtureField::kOutlier] + i);
  }
}

void weigh_mixture(MixtureColumns& rows, const KernelPose& pose) {
  const Mat3 R = rotation_of(pose);
  for (std::size_t i = 0; i < rows.size(); i += kLanes) {
    const Sym3 scan = rotated(R, load6(rows, MixtureField::kScanCovariance, i));
    const Sym3 information = invert(scan + load6(rows, MixtureField::kMapCovariance, i)).matrix;
    store_information(information, load(rows[MixtureField::kWeight] + i), rows, i);
  }
}

ResidualSums sum(const MixtureColumns& rows, const KernelPose& pose) {
  LaneSums sums;
  for (std::size_t i = 0; i < rows.size(); i += kLanes) sums.add(weighed(rows, i, pose));
  return sums.total();
}

float facing(const MixtureColumns& rows, const KernelPose& pose, const KernelStep& step) {
  F total = all(0);
  for (std::size_t i = 0; i < rows.size(); i += kLanes) {
    const WeightedResiduals lanes = weighed(rows, i, pose);
    total += hn::IfThenElseZero(resists(lanes.arm, lanes.information, step), lanes.weight);
  }
  return sum_of(total);
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(likelihoods);
HWY_EXPORT(weigh_mixture);
HWY_EXPORT(sum);
HWY_EXPORT(facing);

void mixture_likelihoods(MixtureColumns& rows, const KernelPose& pose, float outlier_scale) {
  HWY_DYNAMIC_DISPATCH(likelihoods)(rows, pose, outlier_scale);
}

void mixture_information(MixtureColumns& rows, const KernelPose& pose) {
  HWY_DYNAMIC_DISPATCH(weigh_mixture)(rows, pose);
}

ResidualSums sum_residuals(const MixtureColumns& rows, const KernelPose& pose) {
  return HWY_DYNAMIC_DISPATCH(sum)(rows, pose);
}

float facing_weight(const MixtureColumns& rows, const KernelPose& pose, const KernelStep& step) {
  return HWY_DYNAMIC_DISPATCH(facing)(rows, pose, step);
}

}  // namespace tharsis
#endif
