#include "surfel/key_kernel.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "surfel/key_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "surfel/placement-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

/// `kBits` bits from `kFirst` on, moved up to `kTo`.
template <int kFirst, int kBits, int kTo>
HWY_INLINE hn::Vec<Words> bits(hn::Vec<Words> word) {
  return hn::ShiftLeft<kTo>(hn::ShiftRight<kFirst>(word) & hn::Set(Words(), (1U << kBits) - 1));
}

}  // namespace

void make_keys(const LookUps& look_ups, float finest_cell_m, const float* origin, BlockKeys& keys,
               Correspondence* links) {
  const Vec3 finest_origin = all3(origin);
  const Four* places = look_ups.places;
  const F levels_up = all(static_cast<float>(look_ups.levels_up));
  const std::size_t count = look_ups.rows.size();
  // The last vector is filled up with the last row.
  std::uint32_t last_rows[kLanes];
  for (std::size_t i = 0; i < count; i += kLanes) {
    const std::uint32_t* rows = look_ups.rows.data() + i;
    if (i + kLanes > count) {
      for (std::size_t lane = 0; lane < kLanes; ++lane) last_rows[lane] = rows[HWY_MIN(lane, count - 1 - i)];
      rows = last_rows;
    }
    Vec3 p{};
    F level;
    gather4([=](std::size_t lane) -> const void* { return places + rows[lane]; }, p.x, p.y, p.z, level);
    level += levels_up;
    const F scale = power_of_two(hn::Neg(level));
    p = p * (scale * all(1 / finest_cell_m));
    const Vec3 cell = {hn::Floor(p.x), hn::Floor(p.y), hn::Floor(p.z)};
    const Vec3 centre = (cell + Vec3{all(0.5F), all(0.5F), all(0.5F)}) * (power_of_two(level) * all(finest_cell_m));
    scatter4(centre.x, centre.y, centre.z, all(0), [=](std::size_t lane) -> void* { return links + rows[lane]; });
    const Vec3 absolute = cell + finest_origin * scale;
    const auto x = field<0>(absolute.x);
    const auto y = field<0>(absolute.y);
    const auto z = field<0>(absolute.z);
    hn::StoreU(bits<2, 10, 0>(x) | bits<2, 10, 10>(y) | bits<2, 9, 20>(z) | field<29>(level), Words(), &keys.tags[i]);
    hn::StoreU(bits<0, 2, 0>(x) | bits<0, 2, 2>(y) | bits<0, 2, 4>(z), Words(), &keys.places[i]);
  }
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(make_keys);

void key_voxels(const LookUps& look_ups, float finest_cell_m, FourInts origin, BlockKeys& keys, Correspondence* links) {
  HWY_DYNAMIC_DISPATCH(make_keys)(look_ups, finest_cell_m, three_of(four_of(origin)).data(), keys, links);
}

}  // namespace tharsis
#endif
