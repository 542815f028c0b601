#include "factors/surfel_factor.hpp"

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
  keys_.resize(places_.size(), Locations::kNowhere);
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

// Level by level for all rows at once, and without branches on what is found. `rows` shrinks to those still unpaired.
template <class Index>
void SurfelFactor::link_own_cells(const LocalMap& map, const Index& index, std::uint32_t* rows, std::size_t count) {
  const Levels levels = map.levels();
  std::array<float, 8> half_edges_m{};
  std::array<float, 8> per_half_edge{};
  for (int level = 0; level < levels.count; ++level) {
    half_edges_m[level] = levels.half_edge_m(level);
    per_half_edge[level] = 1 / half_edges_m[level];
  }
  const Four* places = places_.data();
  Correspondence* links = links_.data();
  std::array<CellKey, kMostLookUps> keys;
  std::array<std::int32_t, kMostLookUps> cells;
  for (int up = 0; count > 0; ++up) {
    for (std::size_t i = 0; i < count; ++i) {
      const Four place = places[rows[i]];
      const int level = static_cast<int>(place[3]) + up;
      const FourInts centre = Index::Layout::cell_of(place * per_half_edge[level]);
      keys[i] = map.key_of(level, centre);
      set_centre(links[rows[i]], four_of(centre) * half_edges_m[level]);
    }
    index.cells.find_all({keys.data(), count}, cells.data());
    std::size_t left = 0;
    for (std::size_t i = 0; i < count; ++i) {
      __builtin_prefetch(rows_.surfels + cells[i]);
      links[rows[i]].surfel = cells[i];
      rows[left] = rows[i];
      left +=
          static_cast<std::size_t>(cells[i] == kNoCell) & static_cast<std::size_t>(keys[i].level() + 1 < levels.count);
    }
    count = left;
  }
}

void SurfelFactor::link_own_cells(const LocalMap& map) {
  map.with_index([&](const auto& index) {
    for (std::size_t first = 0; first < arrivals_; first += kMostLookUps) {
      link_own_cells(map, index, &arrived_[first], std::min(kMostLookUps, arrivals_ - first));
    }
  });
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

void SurfelFactor::add_fit(Fit& fit) const {
  const Eigen::Matrix3d normals = to_matrix(Symmetric3f::Map(sums_.normals.data())).cast<double>();
  fit.weight += normals.trace();
  fit.sharp_correspondences += static_cast<int>(sums_.sharp_correspondences);
  fit.sharp_weight += sums_.sharp_weight;
  fit.normals += normals;
}

}  // namespace tharsis
