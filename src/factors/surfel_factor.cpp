#include "factors/surfel_factor.hpp"

#include <algorithm>
#include <utility>

namespace tharsis {
void SurfelFactor::place(const ScanSurfels& surfels, std::size_t count, const SweepMotion& motion, int finest_level,
                         const LocalMap& map) {
  // With room to spare, so that a steady run soon stops allocating.
  if (const std::size_t room = count + PointColumns::kWidestVector; room > places_.size()) {
    places_.resize(std::max(room, surfels.size()) * 3 / 2);
    links_.resize(std::max(links_.size(), places_.size()));
    fades_.resize(places_.size());
    arrived_.resize(places_.size());
  }
  if (keys_.size() < count + PointColumns::kWidestVector) {
    keys_.resize(count + PointColumns::kWidestVector, Locations::kNowhere);
  }
  weighed_.resize(count);
  rows_ = {.size = count,
           .places = places_.data(),
           .fades = fades_.data(),
           .spread_shares = surfels.table()[ScanSurfels::kSpreadShare],
           .links = links_.data(),
           .surfels = &map.surfel(0),
           .inflation = {}};
  arrivals_ = count == 0 ? 0
                         : locate_surfels(surfels.table(), count, placement_of(map.levels(), motion, 1, finest_level),
                                          {places_.data(), fades_.data(), keys_.data(), arrived_.data()});
}

void SurfelFactor::take_links(const SurfelFactor& other) {
  keys_.assign(other.keys_.begin(), other.keys_.end());
  links_.resize(std::max(links_.size(), other.rows_.size));
  std::copy_n(other.links_.begin(), other.rows_.size, links_.begin());
}

void SurfelFactor::link_own_cells(const LocalMap& map) {
  map.link_finest(places_.data(), {arrived_.data(), std::exchange(arrivals_, 0)}, links_.data());
}

template <class Index>
void SurfelFactor::link_nearest(const LocalMap& map, const Index& index) {
  const Levels levels = map.levels();
  std::array<Correspondence, Index::Layout::kCandidates> around;
  for (std::size_t row = 0; row < rows_.size; ++row) {
    const Four place = places_[row];
    const int own_level = static_cast<int>(place[3]);
    Correspondence& nearest = links_[row] = {};
    std::uint64_t least = UINT64_MAX;
    std::uint32_t count = 0;
    for (int level = own_level; level < std::min(own_level + 2, levels.count) && nearest.surfel == kNoCell; ++level) {
      const float half_edge_m = levels.half_edge_m(level);
      map.for_each_neighbour(index, level, place, [&](FourInts centre, std::int32_t cell) {
        const Four offset = four_of(centre) * half_edge_m + four_of(map.surfel(cell).mean) - place;
        // Positive floats are in the order of their bits, and a minimum needs no branch.
        least = std::min(least, std::uint64_t{std::bit_cast<std::uint32_t>(dot(offset, offset))} << 32 | count);
        around[count] = std::bit_cast<Correspondence>(four_of(centre) * half_edge_m);
        around[count++].surfel = cell;
      });
      if (count > 0) nearest = around[static_cast<std::uint32_t>(least)];
    }
  }
}

void SurfelFactor::link_nearest(const LocalMap& map) {
  map.with_index([&](const auto& index) { link_nearest(map, index); });
  forget();
}

ResidualSums SurfelFactor::weigh(const Eigen::Vector3d& sensor_position, const Inflation& inflation) {
  Eigen::Vector3f::Map(rows_.sensor.data()) = sensor_position.cast<float>();
  rows_.inflation = inflation;
  sums_ = rows_.size > 0 ? sum_robustly(rows_, weighed_) : RobustSums{};
  return sums_.residuals;
}

float SurfelFactor::facing_weight(const KernelStep& step, const Eigen::Vector3d& sensor_position,
                                  const Inflation& inflation) const {
  RobustRows rows = rows_;
  Eigen::Vector3f::Map(rows.sensor.data()) = sensor_position.cast<float>();
  rows.inflation = inflation;
  return tharsis::facing_weight(rows, step);
}

void SurfelFactor::add_fit(Fit& fit) const {
  const Eigen::Matrix3d normals = to_matrix(Symmetric3f::Map(sums_.normals.data())).cast<double>();
  fit.weight += normals.trace();
  fit.sharp_correspondences += static_cast<int>(sums_.sharp_correspondences);
  fit.sharp_weight += sums_.sharp_weight;
  fit.normals += normals;
}

}  // namespace tharsis
