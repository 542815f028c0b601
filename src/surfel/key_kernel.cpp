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

void make_keys(const Four* places, std::size_t count, float finest_cell_m, const float* origin, BlockKeys& keys,
               Four* centres) {
  const Vec3 finest_origin = all3(origin);
  for (std::size_t i = 0; i < count; i += kLanes) {
    Vec3 p{};
    F level;
    hn::LoadInterleaved4(Floats(), reinterpret_cast<const float*>(places + i), p.x, p.y, p.z, level);
    const F scale = power_of_two(hn::Neg(level));
    p = p * (scale * all(1 / finest_cell_m));
    const Vec3 cell = {hn::Floor(p.x), hn::Floor(p.y), hn::Floor(p.z)};
    const Vec3 centre = (cell + Vec3{all(0.5F), all(0.5F), all(0.5F)}) * (power_of_two(level) * all(finest_cell_m));
    hn::StoreInterleaved4(centre.x, centre.y, centre.z, level, Floats(), reinterpret_cast<float*>(centres + i));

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

void key_voxels(const Four* places, std::size_t count, float finest_cell_m, FourInts origin, BlockKeys& keys,
                Four* centres) {
  HWY_DYNAMIC_DISPATCH(make_keys)(places, count, finest_cell_m, three_of(four_of(origin)).data(), keys, centres);
}

}  // namespace tharsis
#endif
