#include "factors/robust_kernel.hpp"

#include <cstddef>
#include <cstring>
#include <new>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "factors/robust_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "factors/residual_sums-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

constexpr std::size_t kBatch = 64;

/// A batch's map surfels, cut into quarters so that loads can turn them into lanes. That is far faster than gathering.
struct Quarters {
  alignas(64) Four of[4][kBatch];
};

HWY_INLINE void copy_targets(const RobustRows& rows, std::size_t first, std::size_t count, Quarters& quarters) {
  static_assert(sizeof(Surfel) == 4 * sizeof(Four));
  // The last vector is filled up with the last surfel.
  for (std::size_t i = 0; i < (count + kLanes - 1) / kLanes * kLanes; ++i) {
    const auto* surfel = reinterpret_cast<const char*>(rows.surfels + rows.links[first + HWY_MIN(i, count - 1)].surfel);
#pragma GCC unroll 4
    for (std::size_t k = 0; k < 4; ++k) std::memcpy(&quarters.of[k][i], surfel + k * sizeof(Four), sizeof(Four));
  }
}

template <int kShift, int kBits>
HWY_INLINE F bit_field(F word) {
  const auto bits = hn::ShiftRight<kShift>(hn::BitCast(Integers(), word)) & hn::Set(Integers(), (1 << kBits) - 1);
  return hn::ConvertTo(Floats(), bits);
}

/// The fields of `Surfel`.
struct Targets {
  Vec3 mean;
  Sym3 covariance;
  Vec3 normal, view;
  F shape, depth_mm, level, sharp, count;
};

HWY_INLINE Targets targets_at(const Quarters& quarters, std::size_t i) {
  Targets t{};
  F word;
  load4(&quarters.of[0][i], t.mean.x, t.mean.y, t.mean.z, t.covariance.xx);
  load4(&quarters.of[1][i], t.covariance.xy, t.covariance.xz, t.covariance.yy, t.covariance.yz);
  load4(&quarters.of[2][i], t.covariance.zz, t.normal.x, t.normal.y, t.normal.z);
  load4(&quarters.of[3][i], t.view.x, t.view.y, t.view.z, word);
  t.shape = bit_field<0, 8>(word);
  t.depth_mm = bit_field<8, 8>(word);
  t.level = bit_field<16, 3>(word);
  t.sharp = bit_field<19, 1>(word);
  t.count = bit_field<20, 12>(word);
  return t;
}

/// What is kept of a batch between its passes. Short loops overlap the waits for their divisions; a long one does not.
struct Batch {
  WeightedResiduals residuals[kBatch / kLanes];
  Vec3 normal[kBatch / kLanes];
  F sharp[kBatch / kLanes];
  F levels_up[kBatch / kLanes];
};

/// Memory that is not cleared first. Vectors have constructors on NEON, so a plain variable would have to be.
template <class T>
struct Unset {
  alignas(T) std::byte bytes[sizeof(T)];
  T& operator*() { return *std::launder(reinterpret_cast<T*>(bytes)); }
};

// A pole or a bush shows its near side, so its mean leans to the sensor, and is less sure from a new direction. Left
// alone, that would hold the sensor back as it passes. A plane that is seen from behind is another surface.
HWY_INLINE void pair_up(const RobustRows& rows, std::size_t row, const Targets& target, Batch& batch, std::size_t k) {
  Vec3 place{}, centre{};
  F level, unused;
  load4(rows.places + row, place.x, place.y, place.z, level);
  load4(rows.links + row, centre.x, centre.y, centre.z, unused);
  const Vec3 sensor = all3(rows.sensor.data());
  const Vec3 mean = centre + target.mean;
  const Vec3 sight = sensor - mean;
  const Vec3 view = sight * (all(1) / hn::Sqrt(dot(sight, sight) + all(1e-6F)));
  const Vec3 turn = view - target.view;
  const auto plane = target.shape == all(static_cast<float>(Shape::kPlane));
  const auto valid = hn::And(rows_left(row, rows.size), target.shape > all(static_cast<float>(Shape::kInvalid)));
  const auto matched = hn::AndNot(hn::And(plane, dot(view, target.normal) < all(0)), valid);

  const Vec3 none = {all(0), all(0), all(0)};
  const Vec3 arm = select(matched, place - sensor, none);
  const F growth = hn::IfThenZeroElse(plane, all(kSpreadPerTurn) * dot(turn, turn)) + all(1);
  const F share = hn::IfThenElseZero(matched, load(rows.spread_shares + row) * growth);
  const F inflation = hn::MulAdd(dot(arm, arm), all(rows.inflation.turn_rad * rows.inflation.turn_rad),
                                 all(rows.inflation.shift_m * rows.inflation.shift_m + kFloorVarianceM2));
  // The covariance waits in the information's place.
  batch.residuals[k] = {arm, select(matched, place - mean - turn * (target.depth_mm * all(1e-3F)), none),
                        plus_diagonal(target.covariance * share, inflation), hn::IfThenElseZero(matched, all(1))};
  batch.normal[k] = target.normal;
  batch.sharp[k] = hn::IfThenElseZero(matched, target.sharp);
  batch.levels_up[k] = target.level - level;
}

HWY_INLINE void weigh(WeightedResiduals& residuals, F fade) {
  const F width_squared = all(kRobustWidth * kRobustWidth);
  const Inverse inverse = invert(residuals.information);
  const Sym3& information = inverse.matrix;
  const F root = width_squared / (width_squared + dot(residuals.d, information * residuals.d));
  residuals.information = information * hn::IfThenElseZero(residuals.weight > all(0), root * root * fade);
  residuals.weight *= root * root;
}

/// Returns the number of vectors.
HWY_NOINLINE std::size_t fill(const RobustRows& source, std::size_t first, Quarters& quarters, Batch& batch) {
  const RobustRows rows = source;
  const std::size_t count = HWY_MIN(kBatch, rows.size - first);
  const std::size_t vectors = (count + kLanes - 1) / kLanes;
  copy_targets(rows, first, count, quarters);
  for (std::size_t k = 0; k < vectors; ++k) {
    const std::size_t row = first + k * kLanes;
    for (std::size_t next = row + kBatch; next < HWY_MIN(row + kBatch + kLanes, rows.size); ++next) {
      __builtin_prefetch(rows.surfels + rows.links[next].surfel);
    }
    pair_up(rows, row, targets_at(quarters, k * kLanes), batch, k);
  }
  for (std::size_t k = 0; k < vectors; ++k) weigh(batch.residuals[k], load(rows.fades + first + k * kLanes));
  return vectors;
}

}  // namespace

RobustSums robust_sums(const RobustRows& rows, float* weights) {
  Quarters quarters;
  Unset<Batch> memory;
  Batch& batch = *memory;
  LaneSums sums;
  const F zero = all(0);
  Sym3 normals = {zero, zero, zero, zero, zero, zero};
  F sharp_correspondences = zero;
  F sharp_weight = zero;
  for (std::size_t first = 0; first < rows.size; first += kBatch) {
    const std::size_t vectors = fill(rows, first, quarters, batch);
    for (std::size_t k = 0; k < vectors; ++k) sums.add(batch.residuals[k]);
    for (std::size_t k = 0; k < vectors; ++k) {
      const F weight = batch.residuals[k].weight;
      normals = normals + outer(batch.normal[k], weight);
      sharp_correspondences += batch.sharp[k];
      sharp_weight += batch.sharp[k] * weight;
      store(weight, weights + first + k * kLanes);
    }
  }
  return {sums.total(),
          {sum_of(normals.xx), sum_of(normals.xy), sum_of(normals.xz), sum_of(normals.yy), sum_of(normals.yz),
           sum_of(normals.zz)},
          sum_of(sharp_correspondences),
          sum_of(sharp_weight)};
}

float robust_facing(const RobustRows& rows, const KernelStep& step) {
  Quarters quarters;
  Unset<Batch> memory;
  Batch& batch = *memory;
  F total = all(0);
  for (std::size_t first = 0; first < rows.size; first += kBatch) {
    const std::size_t vectors = fill(rows, first, quarters, batch);
    for (std::size_t k = 0; k < vectors; ++k) {
      const auto trusted = batch.levels_up[k] <= all(kTrustedLevelsUp);
      total += hn::IfThenElseZero(hn::And(trusted, resists(batch.residuals[k], step)), batch.residuals[k].weight);
    }
  }
  return sum_of(total);
}

std::array<float, 2> robust_support(const RobustRows& rows, const KernelStep& step) {
  Quarters quarters;
  Unset<Batch> memory;
  Batch& batch = *memory;
  F correspondences = all(0);
  F inliers = all(0);
  for (std::size_t first = 0; first < rows.size; first += kBatch) {
    const std::size_t vectors = fill(rows, first, quarters, batch);
    for (std::size_t k = 0; k < vectors; ++k) {
      const Targets target = targets_at(quarters, k * kLanes);
      const auto plane =
          hn::And(target.shape == all(static_cast<float>(Shape::kPlane)), batch.levels_up[k] <= all(kTrustedLevelsUp));
      const auto solid =
          hn::Or(hn::And(plane, target.sharp > all(0)), target.shape == all(static_cast<float>(Shape::kPole)));
      const auto counts = hn::And(hn::And(solid, target.count >= all(kSolidPoints)), resists(batch.residuals[k], step));
      correspondences += hn::IfThenElseZero(counts, all(1));
      inliers += hn::IfThenElseZero(counts, batch.residuals[k].weight);
    }
  }
  return {sum_of(correspondences), sum_of(inliers)};
}

void robust_each(const RobustRows& rows, WeightedResidual* residuals) {
  Quarters quarters;
  Unset<Batch> memory;
  Batch& batch = *memory;
  for (std::size_t first = 0; first < rows.size; first += kBatch) {
    const std::size_t vectors = fill(rows, first, quarters, batch);
    for (std::size_t k = 0; k < vectors; ++k) {
      const Vec3& d = batch.residuals[k].d;
      const Sym3& w = batch.residuals[k].information;
      const F fields[9] = {d.x, d.y, d.z, w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
      float lanes[9][kLanes];
      for (std::size_t field = 0; field < 9; ++field) store(fields[field], lanes[field]);
      for (std::size_t i = 0, row = first + k * kLanes; i < kLanes && row < rows.size; ++i, ++row) {
        residuals[row] = {{lanes[0][i], lanes[1][i], lanes[2][i]},
                          {lanes[3][i], lanes[4][i], lanes[5][i], lanes[6][i], lanes[7][i], lanes[8][i]}};
      }
    }
  }
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(robust_sums);
HWY_EXPORT(robust_facing);
HWY_EXPORT(robust_support);
HWY_EXPORT(robust_each);

std::array<float, 2> solid_support(const RobustRows& rows, const KernelStep& step) {
  return HWY_DYNAMIC_DISPATCH(robust_support)(rows, step);
}

void weigh_each(const RobustRows& rows, WeightedResidual* residuals) {
  HWY_DYNAMIC_DISPATCH(robust_each)(rows, residuals);
}

RobustSums sum_robustly(const RobustRows& rows, float* weights) {
  return HWY_DYNAMIC_DISPATCH(robust_sums)(rows, weights);
}

float facing_weight(const RobustRows& rows, const KernelStep& step) {
  return HWY_DYNAMIC_DISPATCH(robust_facing)(rows, step);
}

}  // namespace tharsis
#endif
