#include "factors/surfel_factor.hpp"

#include <algorithm>
#include <cstring>
#include <limits>

namespace tharsis {
namespace {

/// Overwrites the link's surfel too, since a single store is faster.
void set_centre(Correspondence& link, Four centre) { std::memcpy(static_cast<void*>(&link), &centre, sizeof(link)); }

}  // namespace

void SurfelFactor::place(const ScanSurfels& surfels, std::size_t count, const SweepMotion& motion, int finest_level,
                         const LocalMap& map) {
  // With room to spare, so that a steady run soon stops allocating.
  if (const std::size_t room = count + PointColumns::kWidestVector; room > places_.size()) {
    places_.resize(std::max(room, surfels.size()) * 3 / 2);
    links_.resize(places_.size());
    fades_.resize(places_.size());
    weights_.resize(places_.size());
    arrived_.resize(places_.size());
  }
  if (keys_.size() < count + PointColumns::kWidestVector) {
    keys_.resize(count + PointColumns::kWidestVector, Locations::kNowhere);
  }
  rows_ = {.size = count,
           .places = places_.data(),
           .fades = fades_.data(),
           .spread_shares = surfels.table()[ScanSurfels::kSpreadShare],
           .links = links_.data(),
           .surfels = &map.surfel(0),
           .inflation = {}};
  arrivals_ = locate_surfels(surfels.table(), count, placement_of(map.levels(), motion, 1, finest_level),
                             {places_.data(), fades_.data(), keys_.data(), arrived_.data()});
}

// Level by level for all rows at once, and without branches on what is found. `rows` shrinks to those that still have
// no correspondence.
void SurfelFactor::link_own_cells(const LocalMap& map, std::uint32_t* rows, std::size_t count) {
  const auto coarsest = static_cast<float>(map.levels().count - 1);
  Correspondence* links = links_.data();
  std::array<Four, kMostLookUps> places;
  std::array<Four, kMostLookUps> centres;
  std::array<std::int32_t, kMostLookUps> cells;
  for (std::size_t i = 0; i < count; ++i) places[i] = places_[rows[i]];
  std::fill(places.data() + count, places.data() + std::min(count + PointColumns::kWidestVector, kMostLookUps), Four{});
  while (count > 0) {
    map.find_all(places.data(), count, centres.data(), cells.data());
    std::size_t left = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const std::uint32_t row = rows[i];
      const Four place = places[i];
      __builtin_prefetch(rows_.surfels + cells[i]);
      set_centre(links[row], centres[i]);
      links[row].surfel = cells[i];
      rows[left] = row;
      places[left] = place + Four{0, 0, 0, 1};
      left += static_cast<std::size_t>(cells[i] == kNoCell) & static_cast<std::size_t>(place[3] < coarsest);
    }
    count = left;
  }
}

void SurfelFactor::link_own_cells(const LocalMap& map) {
  for (std::size_t first = 0; first < arrivals_; first += kMostLookUps) {
    link_own_cells(map, &arrived_[first], std::min(kMostLookUps, arrivals_ - first));
  }
  arrivals_ = 0;
}

template <class Index>
void SurfelFactor::link_nearest(const LocalMap& map, const Index& index) {
  const Levels levels = map.levels();
  for (std::size_t row = 0; row < rows_.size; ++row) {
    const Four place = places_[row];
    const int own_level = static_cast<int>(place[3]);
    Correspondence& nearest = links_[row] = {};
    float least = std::numeric_limits<float>::infinity();
    for (int level = own_level; level < std::min(own_level + 2, levels.count) && nearest.surfel == kNoCell; ++level) {
      const float half_edge_m = levels.half_edge_m(level);
      map.for_each_neighbour(index, level, place, [&](FourInts centre, std::int32_t cell) {
        const Four offset = four_of(centre) * half_edge_m + four_of(map.surfel(cell).mean) - place;
        if (dot(offset, offset) >= least) return;
        least = dot(offset, offset);
        set_centre(nearest, four_of(centre) * half_edge_m);
        nearest.surfel = cell;
      });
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
  sums_ = sum_robustly(rows_, weights_.data());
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
