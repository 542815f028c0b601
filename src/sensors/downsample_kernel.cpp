#include "sensors/downsample_kernel.hpp"

#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sensors/downsample_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "base/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

struct TimedPoints {
  Vec3 position;
  F time;
};

/// Any layout, and the end of the scan. Lanes past the end hold zero points, which are dropped.
HWY_NOINLINE auto copy_slowly(const RawPoints points, std::size_t first) {
  std::array<std::array<float, kLanes>, 4> lanes{};
  for (std::size_t i = 0; i < kLanes && first + i < points.size; ++i) {
    for (std::size_t axis = 0; axis < 3; ++axis) lanes[axis][i] = points.xyz[(first + i) * points.stride + axis];
    if (points.times_s != nullptr) lanes[3][i] = points.times_s[first + i];
  }
  return lanes;
}

HWY_INLINE TimedPoints load_points(const RawPoints& points, std::size_t first) {
  // The last point may have no fourth float behind it, so it never takes the fast way.
  if (HWY_UNLIKELY(first + kLanes >= points.size || points.stride > 4)) {
    const auto lanes = copy_slowly(points, first);
    return {{load(lanes[0].data()), load(lanes[1].data()), load(lanes[2].data())}, load(lanes[3].data())};
  }
  F unused = all(0);
  Vec3 p = {unused, unused, unused};
  if (points.stride == 3) {
    hn::LoadInterleaved3(Floats(), points.xyz + 3 * first, p.x, p.y, p.z);
  } else {
    hn::LoadInterleaved4(Floats(), points.xyz + 4 * first, p.x, p.y, p.z, unused);
  }
  return {p, points.times_s != nullptr ? load(points.times_s + first) : all(0)};
}

/// Uniform in [0, 1).
HWY_INLINE F random_key_of(const Vec3& p) {
  const auto mixed = hn::Xor(hn::BitCast(Words(), p.x) * hn::Set(Words(), kKeyFactorX), hn::BitCast(Words(), p.y));
  const auto bits = hn::ShiftRight<8>(mixed * hn::Set(Words(), kKeyFactorY));
  return hn::ConvertTo(Floats(), hn::BitCast(Integers(), bits)) * all(0x1p-24F);
}

}  // namespace

// Most points are dropped, so the vectors only decide, and the few that stay are copied one by one.
TimeSpan downsample(const RawPoints& source, const DownsamplingRule& rule, PointColumns& kept) {
  constexpr std::size_t kChunk = 64;
  const RawPoints points = source;
  const F min_squared = all(rule.min_range_m * rule.min_range_m);
  const F max_squared = all(rule.max_range_m * rule.max_range_m);
  const F full_squared = all(rule.full_range_m * rule.full_range_m);
  const F infinity = all(std::numeric_limits<float>::infinity());
  F first_s = infinity;
  F last_s = hn::Neg(infinity);
  std::size_t count = 0;
  for (std::size_t chunk = 0; chunk < points.size; chunk += kChunk) {
    std::uint64_t chosen = 0;
    for (std::size_t i = 0; i < kChunk; i += kLanes) {
      const auto [p, time] = load_points(points, chunk + i);
      const F squared = dot(p, p);
      const auto real = hn::And(hn::And(squared > all(0), squared < infinity), hn::Abs(time) < infinity);
      first_s = hn::Min(first_s, hn::IfThenElse(real, time, infinity));
      last_s = hn::Max(last_s, hn::IfThenElse(real, time, hn::Neg(infinity)));
      const auto in_range =
          hn::And(squared >= hn::Max(min_squared, random_key_of(p) * full_squared), squared <= max_squared);
      chosen |= bits_of(hn::And(real, in_range)) << i;
    }
    kept.resize(count + kChunk);
    for (; chosen != 0; chosen &= chosen - 1, ++count) {
      const std::size_t i = chunk + hwy::Num0BitsBelowLS1Bit_Nonzero64(chosen);
      kept.set<3>(count, 0, points.xyz + i * points.stride);
      kept[kPointTime][count] = points.times_s != nullptr ? points.times_s[i] : 0;
    }
  }
  kept.resize(count);
  return {hn::GetLane(hn::MinOfLanes(Floats(), first_s)), hn::GetLane(hn::MaxOfLanes(Floats(), last_s))};
}

const char* target_name() { return hwy::TargetName(HWY_TARGET); }

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(downsample);
HWY_EXPORT(target_name);

TimeSpan downsample_points(const RawPoints& points, const DownsamplingRule& rule, PointColumns& kept) {
  return HWY_DYNAMIC_DISPATCH(downsample)(points, rule, kept);
}

const char* kernel_target_name() { return HWY_DYNAMIC_DISPATCH(target_name)(); }

}  // namespace tharsis
#endif
