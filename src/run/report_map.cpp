#include "run/report_map.hpp"

#include <algorithm>
#include <cmath>

namespace tharsis {
namespace {

constexpr int kDiscSlotBits = 18;
constexpr std::size_t kDiscSlots = std::size_t{1} << kDiscSlotBits;
static_assert(ReportMap::kMaxSurfels < kDiscSlots * 4 / 5);
/// Keeps a cell's index within an int.
constexpr float kFarthestCell = 1e9F;

}  // namespace

float ReportMap::cell_m(int level) const {
  return level_0_cell_m_ * static_cast<float>(std::uint64_t{1} << std::max(level, finest_level_));
}

Eigen::Array3i ReportMap::cell_of(const Disc& disc) const {
  const Eigen::Array3f scaled = disc.position.array() * (1 / cell_m(disc.level));
  // Without SSE4, std::floor is a call.
  const Eigen::Array3i truncated = scaled.cast<int>();
  return truncated - (scaled < truncated.cast<float>()).cast<int>();
}

void ReportMap::merge(const std::vector<MapSurfel>& surfels, std::uint32_t visit) {
  if (surfels.empty()) return;
  slots_.resize(kDiscSlots);
  level_0_cell_m_ = std::ldexp(surfels.front().cell_size_m, -surfels.front().level);
  top_level_ = std::max(top_level_, std::ranges::max(surfels, {}, &MapSurfel::level).level);
  for (const MapSurfel& surfel : surfels) {
    if (surfel.level < std::min(finest_level_, top_level_)) continue;
    if (!(surfel.position.array().abs() < kFarthestCell * level_0_cell_m_).all()) continue;
    const Eigen::Matrix<std::int8_t, 3, 1> normal = (127 * surfel.normal).cast<std::int8_t>();
    insert({surfel.position, {normal.x(), normal.y(), normal.z()}, static_cast<std::int8_t>(surfel.level), visit});
    while (count_ > kMaxSurfels) coarsen();
  }
}

void ReportMap::insert(const Disc& disc) {
  const Eigen::Array3i cell = cell_of(disc);
  auto hash = static_cast<std::uint64_t>(static_cast<unsigned char>(disc.level));
  for (const int index : cell) hash = (hash ^ (hash >> 29) ^ static_cast<std::uint32_t>(index)) * 0x9E3779B97F4A7C15;
  for (std::size_t i = hash >> (64 - kDiscSlotBits);; i = (i + 1) % kDiscSlots) {
    Disc& slot = slots_[i];
    if (slot.level < 0) {
      slot = disc;
      ++count_;
      return;
    }
    if (slot.level == disc.level && (cell_of(slot) == cell).all()) {
      // A later surfel has seen more points.
      slot.position = disc.position;
      slot.normal = disc.normal;
      return;
    }
  }
}

void ReportMap::coarsen() {
  ++finest_level_;
  std::vector<Disc> kept;
  for_each([&](const Disc& disc) {
    if (disc.level >= std::min(finest_level_, top_level_)) kept.push_back(disc);
  });
  std::ranges::fill(slots_, Disc{});
  count_ = 0;
  for (const Disc& disc : kept) insert(disc);
}

}  // namespace tharsis
