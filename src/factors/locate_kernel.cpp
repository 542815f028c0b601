#include "factors/locate_kernel.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "factors/locate_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "surfel/placement-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

HWY_INLINE F fade(F offset) { return hn::Min(all(1), (all(1) - hn::Abs(offset)) * all(1 / Locations::kFadeWidth)); }

}  // namespace

std::size_t locate(const ScanSurfels::Table& surfels, std::size_t count, const Placement& source,
                   const Locations& targets) {
  const Placement placement = source;
  const Locations locations = targets;
  const F per_half_edge = all(1 / placement.levels.finest_half_edge_m);
  const F finest_level = all(static_cast<float>(placement.finest_level));
  std::size_t arrivals = 0;
  for (std::size_t i = 0; i < count; i += kLanes) {
    const Vec3 p = moved(load3(surfels, 0, i), phase_of(load(surfels[kPointTime] + i), placement), placement);
    const F level = hn::Max(load(surfels[ScanSurfels::kLevel] + i), finest_level);
    store4(p.x, p.y, p.z, level, locations.places + i);

    const Vec3 in_half_edges = p * (per_half_edge * power_of_two(hn::Neg(level)));
    const Vec3 centre = nearest_centre(in_half_edges, placement.levels.lattice);
    const Vec3 offset = in_half_edges - centre;
    store(fade(offset.x) * fade(offset.y) * fade(offset.z), locations.fades + i);

    const auto cell = field<0>(centre.x) + field<BinKey::kAxisBits>(centre.y) + field<2 * BinKey::kAxisBits>(centre.z);
    const auto key = hn::ShiftLeft<4>(cell) | field<0>(level);
    const auto real = hn::RebindMask(Words(), rows_left(i, count));
    const auto changed = hn::AndNot(key == hn::LoadU(Words(), locations.keys + i), real);
    hn::StoreU(hn::IfThenElse(real, key, hn::Set(Words(), Locations::kNowhere)), Words(), locations.keys + i);
    if (hn::AllTrue(Words(), changed)) {
      hn::StoreU(hn::Iota(Words(), 0) + hn::Set(Words(), i), Words(), locations.arrived + arrivals);
      arrivals += kLanes;
      continue;
    }
    // Highway's own compression copies its table with each call.
    const std::uint64_t lanes = bits_of(hn::RebindMask(Floats(), changed));
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      locations.arrived[arrivals] = static_cast<std::uint32_t>(i + lane);
      arrivals += lanes >> lane & 1;
    }
  }
  return arrivals;
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(locate);

std::size_t locate_surfels(const ScanSurfels::Table& surfels, std::size_t count, const Placement& placement,
                           const Locations& locations) {
  return HWY_DYNAMIC_DISPATCH(locate)(surfels, count, placement, locations);
}

}  // namespace tharsis
#endif
