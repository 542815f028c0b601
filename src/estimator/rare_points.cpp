#include "estimator/rare_points.hpp"

#include <algorithm>

#include "surfel/bin_kernel.hpp"
#include "surfel/bins.hpp"
#include "surfel/cell_index.hpp"
#include "surfel/shape_kernel.hpp"

namespace tharsis {
namespace {

/// For each bin, whether it is rare.
std::vector<std::uint8_t> rare_bins(const Bins& bins) {
  struct Candidate {
    std::size_t bin;
    /// Zero unless it is flat.
    Eigen::Vector3f normal;
  };
  std::vector<Candidate> candidates;
  Eigen::Matrix3f normals = Eigen::Matrix3f::Zero();
  const std::span<const Bin> all = bins.all();
  Shaper shaper;
  std::array<std::size_t, kMostLookUps> rows{};
  for (std::size_t next = 0; next < all.size();) {
    shaper.clear();
    for (std::size_t count = 0; count < rows.size() && next < all.size(); ++next) {
      const Bin& bin = all[next];
      // Fewer points lie on a line.
      if (bin.moments.count() < 3) continue;
      shaper.add(bin.moments, -four_of(bins.mean(bin)), bins.levels().cell_m(bin.key.level()));
      rows[count++] = next;
    }
    const std::span<const Surfel> shapes = shaper.sliding(Eigen::Vector3f::UnitZ());
    for (std::size_t i = 0; i < shapes.size(); ++i) {
      const float points = all[rows[i]].moments.count();
      const Eigen::Vector3f normal = shapes[i].normal * static_cast<float>(shapes[i].shape == Shape::kPlane);
      normals += points * normal * normal.transpose();
      // A cell that the usual sample makes solid needs no more.
      if (shapes[i].shape != Shape::kInvalid && points < Sweep::kDenser * kSolidPoints)
        candidates.push_back({rows[i], normal});
    }
  }

  // A direction is rare if even the denser sample leaves it short of an even share.
  std::vector<std::uint8_t> rare(all.size());
  for (const auto& [bin, normal] : candidates) {
    rare[bin] = static_cast<std::uint8_t>(3 * Sweep::kDenser * normal.dot(normals * normal) <= normals.trace());
  }
  return rare;
}

}  // namespace

Sweep with_rare_points(Sweep sweep, const Levels& levels) {
  const PointColumns denser = std::move(sweep.denser);
  const SweepMotion as_measured = SweepMotion::rigid({});
  // One scan fills only cells that are coarser than the map's.
  const int level = levels.level_from(2 * sweep.least_cell_m);
  Bins bins(levels);
  bins.fill(denser, as_measured, {.finest_level = level});
  const std::vector<std::uint8_t> rare = rare_bins(bins);
  // What fills most of the view, such as a crop, is not rare.
  float rare_points = 0;
  for (std::size_t i = 0; i < rare.size(); ++i)
    rare_points += static_cast<float>(rare[i]) * bins.all()[i].moments.count();
  if (rare_points > static_cast<float>(sweep.points.size())) return sweep;

  PointColumns kept;
  const auto keep_where = [&](const PointColumns& points, std::size_t size, bool is_rare) {
    PlacedPoints placed;
    for (std::size_t first = 0; first < size; first += PlacedPoints::kCapacity) {
      const std::size_t count = std::min(PlacedPoints::kCapacity, size - first);
      place_points(points, first, count, placement_of(levels, as_measured, 1, level), placed);
      std::array<std::uint32_t, PlacedPoints::kCapacity> rows{};
      std::size_t chosen = 0;
      for (std::size_t i = 0; i < count; ++i) {
        const std::int32_t bin = bins.find(placed.keys[i]);
        rows[chosen] = static_cast<std::uint32_t>(first + i);
        chosen += static_cast<std::size_t>((bin != kNoBin && rare[bin] != 0) == is_rare);
      }
      kept.append(points, std::span(rows).first(chosen));
    }
  };
  const std::size_t own_size = sweep.lidar_ends.empty() ? sweep.points.size() : sweep.lidar_ends.front();
  keep_where(sweep.points, own_size, false);
  keep_where(denser, denser.size(), true);
  for (std::size_t& end : sweep.lidar_ends) end = end - own_size + kept.size();
  kept.append(sweep.points, own_size, sweep.points.size());
  sweep.points = std::move(kept);
  return sweep;
}

}  // namespace tharsis
