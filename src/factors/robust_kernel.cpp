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

template <int kShift, int kBits>
HWY_INLINE F bit_field(F word) {
  const auto bits = hn::ShiftRight<kShift>(hn::BitCast(Integers(), word)) & hn::Set(Integers(), (1 << kBits) - 1);
  return hn::ConvertTo(Floats(), bits);
}

/// What is kept of a vector of correspondences between the passes over a batch. Short loops overlap the waits for their
/// divisions; a long one does not.
struct Pairs {
  WeightedResiduals residuals;
  /// Of the map's surfels: the unit vector to the sensor, the normal, and the word of small fields.
  Vec3 view, normal;
  F fields;
  F level;

  HWY_INLINE hn::Mask<Floats> is(Shape shape) const {
    return bit_field<0, 8>(fields) == all(static_cast<float>(shape));
  }
  HWY_INLINE F depth_m() const { return bit_field<8, 8>(fields) * all(1e-3F); }
  HWY_INLINE hn::Mask<Floats> trusted() const { return bit_field<16, 3>(fields) - level <= all(kTrustedLevelsUp); }
  HWY_INLINE F sharp() const { return bit_field<19, 1>(fields); }
  HWY_INLINE F count() const { return bit_field<20, 12>(fields); }
};

struct Batch {
  Pairs pairs[kBatch / kLanes];
};

/// Memory that is not cleared first. Vectors have constructors on NEON, so a plain variable would have to be.
template <class T>
struct Unset {
  alignas(T) std::byte bytes[sizeof(T)];
  T& operator*() { return *std::launder(reinterpret_cast<T*>(bytes)); }
};

/// The four floats at one quarter of each lane's surfel.
HWY_INLINE void load_quarter(const Surfel* const* surfels, std::size_t quarter, F& a, F& b, F& c, F& d) {
  static_assert(sizeof(Surfel) == 4 * sizeof(Four));
  gather4([=](std::size_t lane) { return reinterpret_cast<const float*>(surfels[lane]) + 4 * quarter; }, a, b, c, d);
}

HWY_INLINE void locate_pairs(const RobustRows& rows, std::size_t row, const Surfel* const* surfels, Pairs& pairs) {
  Vec3 place{}, centre{}, offset{};
  F unused;
  load4(rows.places + row, place.x, place.y, place.z, pairs.level);
  load4(rows.links + row, centre.x, centre.y, centre.z, unused);
  load_quarter(surfels, 0, offset.x, offset.y, offset.z, pairs.residuals.information.xx);
  const Vec3 sensor = all3(rows.sensor.data());
  const Vec3 mean = centre + offset;
  const Vec3 sight = sensor - mean;
  pairs.residuals.arm = place - sensor;
  pairs.residuals.d = place - mean;
  pairs.view = sight * (all(1) / hn::Sqrt(dot(sight, sight) + all(1e-6F)));
}

// A pole or a bush shows its near side, so its mean leans to the sensor, and is less sure from a new direction. Left
// alone, that would hold the sensor back as it passes. A plane that is seen from behind is another surface.
HWY_INLINE void pair_up(const RobustRows& rows, std::size_t row, const Surfel* const* surfels, Pairs& pairs) {
  WeightedResiduals& residuals = pairs.residuals;
  // The covariance waits in the information's place.
  Sym3& covariance = residuals.information;
  Vec3 mapped_view{};
  load_quarter(surfels, 1, covariance.xy, covariance.xz, covariance.yy, covariance.yz);
  load_quarter(surfels, 2, covariance.zz, pairs.normal.x, pairs.normal.y, pairs.normal.z);
  load_quarter(surfels, 3, mapped_view.x, mapped_view.y, mapped_view.z, pairs.fields);

  const Vec3 turn = pairs.view - mapped_view;
  const auto plane = pairs.is(Shape::kPlane);
  const auto valid = hn::AndNot(pairs.is(Shape::kInvalid), rows_left(row, rows.size));
  const auto matched = hn::AndNot(hn::And(plane, dot(pairs.view, pairs.normal) < all(0)), valid);
  const Vec3 arm = zero_unless(matched, residuals.arm);
  const F growth = hn::IfThenZeroElse(plane, all(kSpreadPerTurn) * dot(turn, turn)) + all(1);
  const F share = hn::IfThenElseZero(matched, load(rows.spread_shares + row) * growth);
  const F inflation = hn::MulAdd(dot(arm, arm), all(rows.inflation.turn_rad * rows.inflation.turn_rad),
                                 all(rows.inflation.shift_m * rows.inflation.shift_m + kFloorVarianceM2));
  residuals = {arm, zero_unless(matched, residuals.d - turn * pairs.depth_m()),
               plus_diagonal(covariance * share, inflation), hn::IfThenElseZero(matched, all(1))};
}

HWY_INLINE void weigh(WeightedResiduals& residuals, F fade) {
  const F width_squared = all(kRobustWidth * kRobustWidth);
  const F root = width_squared / (width_squared + dot(residuals.d, residuals.information * residuals.d));
  residuals.information = residuals.information * hn::IfThenElseZero(residuals.weight > all(0), root * root * fade);
  residuals.weight *= root * root;
}

HWY_INLINE void prefetch_surfels(const RobustRows& rows, std::size_t first, std::size_t count) {
  if (first + count > rows.size) return;
  for (std::size_t i = 0; i < count; ++i) __builtin_prefetch(rows.surfels + rows.links[first + i].surfel);
}

/// Returns the number of vectors.
HWY_NOINLINE std::size_t fill(const RobustRows& source, std::size_t first, Batch& batch) {
  const RobustRows rows = source;
  const std::size_t count = HWY_MIN(kBatch, rows.size - first);
  const std::size_t vectors = (count + kLanes - 1) / kLanes;
  // The last vector is filled up with the last surfel.
  const Surfel* surfels[kBatch];
  for (std::size_t i = 0; i < count; ++i) surfels[i] = rows.surfels + rows.links[first + i].surfel;
  for (std::size_t i = count; i < vectors * kLanes; ++i) surfels[i] = surfels[count - 1];

  Pairs* pairs = batch.pairs;
  for (std::size_t k = 0; k < vectors; ++k) locate_pairs(rows, first + k * kLanes, surfels + k * kLanes, pairs[k]);
  for (std::size_t k = 0; k < vectors; ++k) {
    prefetch_surfels(rows, first + kBatch + k * kLanes, kLanes);
    pair_up(rows, first + k * kLanes, surfels + k * kLanes, pairs[k]);
  }
  for (std::size_t k = 0; k < vectors; ++k)
    pairs[k].residuals.information = invert(pairs[k].residuals.information).matrix;
  for (std::size_t k = 0; k < vectors; ++k) weigh(pairs[k].residuals, load(rows.fades + first + k * kLanes));
  return vectors;
}

HWY_INLINE void keep(const Pairs& pairs, std::size_t row, Weighed::Table& weighed) {
  const auto plane = hn::And(hn::And(pairs.is(Shape::kPlane), pairs.trusted()), pairs.sharp() > all(0));
  const auto solid = hn::And(hn::Or(plane, pairs.is(Shape::kPole)), pairs.count() >= all(kSolidPoints));
  const Sym3& w = pairs.residuals.information;
  store(pairs.residuals.weight, weighed[Weighed::kWeight] + row);
  store3(zero_unless(solid, {w.xx, w.xy, w.xz}), weighed, Weighed::kSolidInformation, row);
  store3(zero_unless(solid, {w.yy, w.yz, w.zz}), weighed, Weighed::kSolidInformation + 3, row);
}

}  // namespace

RobustSums robust_sums(const RobustRows& rows, Weighed::Table& weighed) {
  Unset<Batch> memory;
  Batch& batch = *memory;
  LaneSums sums;
  const F zero = all(0);
  Sym3 normals = {zero, zero, zero, zero, zero, zero};
  F sharp_correspondences = zero;
  F sharp_weight = zero;
  for (std::size_t first = 0; first < rows.size; first += kBatch) {
    const std::size_t vectors = fill(rows, first, batch);
    for (std::size_t k = 0; k < vectors; ++k) sums.add(batch.pairs[k].residuals);
    for (std::size_t k = 0; k < vectors; ++k) {
      const F weight = batch.pairs[k].residuals.weight;
      normals = normals + outer(batch.pairs[k].normal, weight);
      const F sharp = hn::IfThenElseZero(weight > zero, batch.pairs[k].sharp());
      sharp_correspondences += sharp;
      sharp_weight += sharp * weight;
      keep(batch.pairs[k], first + k * kLanes, weighed);
    }
  }
  return {sums.total(),
          {sum_of(normals.xx), sum_of(normals.xy), sum_of(normals.xz), sum_of(normals.yy), sum_of(normals.yz),
           sum_of(normals.zz)},
          sum_of(sharp_correspondences),
          sum_of(sharp_weight)};
}

float robust_facing(const RobustRows& rows, const KernelStep& step) {
  Unset<Batch> memory;
  Batch& batch = *memory;
  F total = all(0);
  for (std::size_t first = 0; first < rows.size; first += kBatch) {
    const std::size_t vectors = fill(rows, first, batch);
    for (std::size_t k = 0; k < vectors; ++k) {
      const auto trusted = batch.pairs[k].trusted();
      total += hn::IfThenElseZero(
          hn::And(trusted, resists(batch.pairs[k].residuals.arm, batch.pairs[k].residuals.information, step)),
          batch.pairs[k].residuals.weight);
    }
  }
  return sum_of(total);
}

std::array<float, 2> robust_support(const RobustRows& rows, const Weighed::Table& weighed, const KernelStep& step) {
  F correspondences = all(0);
  F inliers = all(0);
  for (std::size_t row = 0; row < rows.size; row += kLanes) {
    Vec3 place{};
    F level;
    load4(rows.places + row, place.x, place.y, place.z, level);
    const auto counts =
        resists(place - all3(rows.sensor.data()), load6(weighed, Weighed::kSolidInformation, row), step);
    correspondences += hn::IfThenElseZero(counts, all(1));
    inliers += hn::IfThenElseZero(counts, load(weighed[Weighed::kWeight] + row));
  }
  return {sum_of(correspondences), sum_of(inliers)};
}

void robust_each(const RobustRows& rows, WeightedResidual* residuals) {
  Unset<Batch> memory;
  Batch& batch = *memory;
  for (std::size_t first = 0; first < rows.size; first += kBatch) {
    const std::size_t vectors = fill(rows, first, batch);
    for (std::size_t k = 0; k < vectors; ++k) {
      const Vec3& d = batch.pairs[k].residuals.d;
      const Sym3& w = batch.pairs[k].residuals.information;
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

std::array<float, 2> solid_support(const RobustRows& rows, const Weighed::Table& weighed, const KernelStep& step) {
  return HWY_DYNAMIC_DISPATCH(robust_support)(rows, weighed, step);
}

void weigh_each(const RobustRows& rows, WeightedResidual* residuals) {
  HWY_DYNAMIC_DISPATCH(robust_each)(rows, residuals);
}

RobustSums sum_robustly(const RobustRows& rows, Weighed::Table& weighed) {
  return HWY_DYNAMIC_DISPATCH(robust_sums)(rows, weighed);
}

float facing_weight(const RobustRows& rows, const KernelStep& step) {
  return HWY_DYNAMIC_DISPATCH(robust_facing)(rows, step);
}

}  // namespace tharsis
#endif
