#include "registration/pair_kernel.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "registration/pair_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

#include "geometry/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

constexpr float kTwoPi = 6.2831853F;

HWY_INLINE Mat3 rotation_of(const KernelPose& pose) {
  return {all3(pose.rotation.data()), all3(pose.rotation.data() + 3), all3(pose.rotation.data() + 6)};
}

struct Residual {
  /// From the sensor to the scan surfel, in the map's axes.
  Vec3 arm;
  Vec3 d;
};

HWY_INLINE Residual residual_of(const PairColumns& pairs, std::size_t row, const KernelPose& pose) {
  const Vec3 arm = rotation_of(pose) * load3(pairs, PairField::kScanMean, row);
  return {arm, arm + all3(pose.position.data()) - load3(pairs, PairField::kMapMean, row)};
}

/// Lanes past the last row get zeros, so that the sums need no mask.
HWY_INLINE void store_information(const Sym3& s, F weight, PairColumns& pairs, std::size_t row) {
  const auto real = rows_left(row, pairs.size());
  const Vec3 none = {all(0), all(0), all(0)};
  store(hn::IfThenElseZero(real, weight), pairs[PairField::kWeight] + row);
  store3(select(real, Vec3{s.xx, s.xy, s.xz} * weight, none), pairs, PairField::kInformation, row);
  store3(select(real, Vec3{s.yy, s.yz, s.zz} * weight, none), pairs, PairField::kInformation + 3, row);
}

HWY_INLINE F squared_angle(const Vec3& a, const Vec3& b) {
  const F angle = hn::Acos(Floats(), hn::Min(hn::Max(dot(a, b), all(-1)), all(1)));
  return angle * angle;
}

HWY_INLINE F gaussian_peak(F determinant) { return all(1) / hn::Sqrt(determinant * all(kTwoPi * kTwoPi * kTwoPi)); }

}  // namespace

void likelihoods(PairColumns& pairs, MixtureColumns& mixture, const KernelPose& pose) {
  constexpr float kAngleVariance = kAngleSigmaRad * kAngleSigmaRad;
  const Mat3 R = rotation_of(pose);
  for (std::size_t i = 0; i < pairs.size(); i += kLanes) {
    const Vec3 d = residual_of(pairs, i, pose).d;
    const F sigma_squared = load(mixture[MixtureField::kSigmaSquared] + i);
    const Sym3 scan = plus_diagonal(rotated(R, load6(mixture, MixtureField::kScanCovariance, i)), sigma_squared);
    const Inverse both = invert(scan + load6(pairs, PairField::kCovariance, i));
    const Vec3 pull = both.matrix * d;
    const Vec3 normal = load3(mixture, MixtureField::kMapNormal, i);
    const F along_normal = dot(normal, pull);
    const F angles =
        squared_angle(R * load3(mixture, MixtureField::kScanNormal, i), normal) +
        squared_angle(R * load3(mixture, MixtureField::kScanView, i), load3(mixture, MixtureField::kMapView, i));
    const F exponent = dot(d, pull) + angles * all(1 / kAngleVariance) + along_normal * along_normal / sigma_squared;
    const F peak = gaussian_peak(both.determinant * sigma_squared * all(kTwoPi)) * all(1 / (kTwoPi * kAngleVariance));
    // The floor keeps hopeless pairs out of denormal numbers, which are slow.
    const F falloff = hn::Exp(Floats(), hn::Max(exponent * all(-0.5F), all(-40)));
    store(all(1 - kOutlierPrior) * peak * falloff, pairs[PairField::kWeight] + i);
    store(all(kOutlierPrior) * gaussian_peak(invert(scan).determinant), mixture[MixtureField::kOutlier] + i);
  }
}

void weigh_mixture(PairColumns& pairs, const MixtureColumns& mixture, const KernelPose& pose) {
  const Mat3 R = rotation_of(pose);
  for (std::size_t i = 0; i < pairs.size(); i += kLanes) {
    const Sym3 scan = rotated(R, load6(mixture, MixtureField::kScanCovariance, i));
    const Sym3 information = invert(scan + load6(pairs, PairField::kCovariance, i)).matrix;
    store_information(information, load(pairs[PairField::kWeight] + i), pairs, i);
  }
}

void weigh_robustly(PairColumns& pairs, const KernelPose& pose, const Blur& blur, float width) {
  const F shift_squared = all(blur.shift_m * blur.shift_m);
  const F turn_squared = all(blur.turn_rad * blur.turn_rad);
  const F width_squared = all(width * width);
  for (std::size_t i = 0; i < pairs.size(); i += kLanes) {
    const auto [arm, d] = residual_of(pairs, i, pose);
    const F extra = hn::MulAdd(dot(arm, arm), turn_squared, shift_squared);
    const Sym3 information = invert(plus_diagonal(load6(pairs, PairField::kCovariance, i), extra)).matrix;
    const F root = width_squared / (width_squared + dot(d, information * d));
    store_information(information, root * root, pairs, i);
  }
}

// With J = [I, -[arm]x], every block of J^T W J is a cross product of the one before.
PairSums sum(const PairColumns& pairs, const KernelPose& pose) {
  // Plain arrays: the standard library is not compiled for this target, so it cannot construct its vectors.
  F sums[28];
  for (F& total : sums) total = all(0);
  for (std::size_t i = 0; i < pairs.size(); i += kLanes) {
    const auto [arm, d] = residual_of(pairs, i, pose);
    const Mat3 W = full(load6(pairs, PairField::kInformation, i));
    const Mat3 B = {cross(arm, W.x), cross(arm, W.y), cross(arm, W.z)};
    const Mat3 C = {cross(arm, {B.x.x, B.y.x, B.z.x}), cross(arm, {B.x.y, B.y.y, B.z.y}),
                    cross(arm, {B.x.z, B.y.z, B.z.z})};
    const Vec3 force = W * d;
    const Vec3 torque = cross(arm, force);
    const F terms[28] = {W.x.x, W.x.y,   W.x.z,   B.x.x,   B.x.y,    B.x.z,    W.y.y,    W.y.z,        B.y.x, B.y.y,
                         B.y.z, W.z.z,   B.z.x,   B.z.y,   B.z.z,    C.x.x,    C.x.y,    C.x.z,        C.y.y, C.y.z,
                         C.z.z, force.x, force.y, force.z, torque.x, torque.y, torque.z, dot(d, force)};
#pragma GCC unroll 28
    for (std::size_t k = 0; k < 28; ++k) sums[k] += terms[k];
  }
  PairSums result{};
  for (std::size_t k = 0; k < 21; ++k) result.hessian[k] = sum_of(sums[k]);
  for (std::size_t k = 0; k < 6; ++k) result.gradient[k] = sum_of(sums[21 + k]);
  result.cost = sum_of(sums[27]);
  return result;
}

float facing(const PairColumns& pairs, std::size_t rows, const KernelPose& pose, const std::array<float, 6>& step) {
  F total = all(0);
  for (std::size_t i = 0; i < rows; i += kLanes) {
    const Vec3 motion = all3(step.data()) + cross(all3(step.data() + 3), residual_of(pairs, i, pose).arm);
    const Sym3 information = load6(pairs, PairField::kInformation, i);
    const auto faces = dot(motion, information * motion) > all(kFacingShare) * dot(motion, motion) * trace(information);
    total += hn::IfThenElseZero(hn::And(faces, rows_left(i, rows)), load(pairs[PairField::kWeight] + i));
  }
  return sum_of(total);
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(likelihoods);
HWY_EXPORT(weigh_mixture);
HWY_EXPORT(weigh_robustly);
HWY_EXPORT(sum);
HWY_EXPORT(facing);

void mixture_likelihoods(PairColumns& pairs, MixtureColumns& mixture, const KernelPose& pose) {
  HWY_DYNAMIC_DISPATCH(likelihoods)(pairs, mixture, pose);
}

void mixture_information(PairColumns& pairs, const MixtureColumns& mixture, const KernelPose& pose) {
  HWY_DYNAMIC_DISPATCH(weigh_mixture)(pairs, mixture, pose);
}

void robust_information(PairColumns& pairs, const KernelPose& pose, const Blur& blur, float width) {
  HWY_DYNAMIC_DISPATCH(weigh_robustly)(pairs, pose, blur, width);
}

PairSums sum_pairs(const PairColumns& pairs, const KernelPose& pose) { return HWY_DYNAMIC_DISPATCH(sum)(pairs, pose); }

float facing_weight(const PairColumns& pairs, std::size_t rows, const KernelPose& pose,
                    const std::array<float, 6>& step) {
  return HWY_DYNAMIC_DISPATCH(facing)(pairs, rows, pose, step);
}

}  // namespace tharsis
#endif
