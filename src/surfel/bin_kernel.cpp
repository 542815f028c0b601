#include "surfel/bin_kernel.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "surfel/bin_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "surfel/placement-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {

void place(const PointColumns& points, std::size_t first, std::size_t count, const Placement& source,
           PlacedPoints& placed) {
  const Placement placement = source;
  const Levels& levels = placement.levels;
  const F half_parts = all(0.5F * static_cast<float>(placement.parts));
  for (std::size_t i = 0; i < count; i += kLanes) {
    const F time = load(points[kPointTime] + first + i);
    const F phase = phase_of(time, placement);
    const Vec3 p = moved(load3(points, 0, first + i), phase, placement);

    const F level = level_of(p, placement);
    const F half_edge = all(levels.finest_half_edge_m) * power_of_two(level);
    const Vec3 centre = nearest_centre(p * (all(1) / half_edge), levels.lattice);
    const F bias = all(BinKey::kBias);
    const F part = hn::Min(hn::Max(hn::MulAdd(phase, half_parts, half_parts), all(0)),
                           all(static_cast<float>(placement.parts - 1)));
    const auto key = field<0>(centre.x + bias) | field<BinKey::kAxisBits>(centre.y + bias) |
                     field<2 * BinKey::kAxisBits>(centre.z + bias) | field<BinKey::kLevelShift>(level) |
                     field<BinKey::kPartShift>(hn::Floor(part));
    const auto inside = hn::RebindMask(Words(), level < all(static_cast<float>(levels.count)));
    hn::StoreU(hn::IfThenElse(inside, key, hn::Set(Words(), BinKey::kOutside)), Words(), placed.keys.data() + i);
    const Vec3 offset = p - centre * half_edge;
    store4(offset.x, offset.y, offset.z, time, placed.offsets.data() + 4 * i);
  }
}

void deskew(const PointColumns& points, std::size_t first, std::size_t count, const Placement& source, Four* places) {
  const Placement placement = source;
  for (std::size_t i = 0; i < count; i += kLanes) {
    const F phase = phase_of(load(points[kPointTime] + first + i), placement);
    const Vec3 p = moved(load3(points, 0, first + i), phase, placement);
    store4(p.x, p.y, p.z, level_of(p, placement), places + i);
  }
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(place);
HWY_EXPORT(deskew);

void deskew_points(const PointColumns& points, std::size_t first, std::size_t count, const Placement& placement,
                   Four* places) {
  HWY_DYNAMIC_DISPATCH(deskew)(points, first, count, placement, places);
}

void place_points(const PointColumns& points, std::size_t first, std::size_t count, const Placement& placement,
                  PlacedPoints& placed) {
  HWY_DYNAMIC_DISPATCH(place)(points, first, count, placement, placed);
}

}  // namespace tharsis
#endif
