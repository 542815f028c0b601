#include "estimator/rare_points.hpp"

#include <tsl/robin_set.h>

#include <algorithm>

#include "surfel/bin_kernel.hpp"
#include "surfel/bins.hpp"
#include "surfel/cell_index.hpp"
#include "surfel/shape_kernel.hpp"

namespace tharsis {
namespace {

using BinKeys = tsl::robin_set<std::uint64_t, KeyHash>;

BinKeys rare_bins(const Bins& bins) {
  thread_local Shaper shaper;
  shaper.clear();
  for (const Bin& bin : bins.all())
    shaper.add(bin.moments, -four_of(bins.mean(bin)), bins.levels().cell_m(bin.key.level()));
  const std::span<const Surfel> shapes = shaper.sliding(Eigen::Vector3f::UnitZ());

  std::vector<std::pair<BinKey, Surfel>> surfels;
  Eigen::Matrix3f normals = Eigen::Matrix3f::Zero();
  for (std::size_t i = 0; i < shapes.size(); ++i) {
    const Bin& bin = bins.all()[i];
    const Surfel& surfel = shapes[i];
    if (surfel.shape == Shape::kPlane) normals += bin.moments.count() * surfel.normal * surfel.normal.transpose();
    if (surfel.shape != Shape::kInvalid) surfels.emplace_back(bin.key, surfel);
  }

  // A direction is rare if even the denser sample leaves it short of an even share. A cell that the usual sample
  // makes solid needs no more.
  BinKeys rare;
  for (const auto& [key, surfel] : surfels) {
    const bool common = 3 * Sweep::kDenser * surfel.normal.dot(normals * surfel.normal) > normals.trace();
    const bool scarce = static_cast<float>(surfel.count) < Sweep::kDenser * kSolidPoints;
    if (scarce && (surfel.shape != Shape::kPlane || !common)) rare.insert(key.bits);
  }
  return rare;
}

}  // namespace

Sweep with_rare_points(const Sweep& sweep, const Levels& levels) {
  const SweepMotion as_measured = SweepMotion::rigid({});
  // One scan fills only cells that are coarser than the map's.
  const int level = levels.level_from(2 * sweep.least_cell_m);
  Bins bins(levels);
  bins.fill(sweep.denser, as_measured, {.finest_level = level});
  const BinKeys rare = rare_bins(bins);

  Sweep result = sweep;
  result.denser = {};
  result.points.resize(0);
  const auto keep = [&](const PointColumns& points, std::size_t row) {
    result.points.resize(result.points.size() + 1);
    for (int field = 0; field <= kPointTime; ++field)
      result.points[field][result.points.size() - 1] = points[field][row];
  };
  const auto keep_where = [&](const PointColumns& points, std::size_t size, bool is_rare) {
    PlacedPoints placed;
    for (std::size_t first = 0; first < size; first += PlacedPoints::kCapacity) {
      const std::size_t count = std::min(PlacedPoints::kCapacity, size - first);
      place_points(points, first, count, placement_of(levels, as_measured, 1, level), placed);
      for (std::size_t i = 0; i < count; ++i) {
        if (rare.contains(placed.keys[i]) == is_rare) keep(points, first + i);
      }
    }
  };
  const std::size_t own = sweep.lidar_ends.empty() ? sweep.points.size() : sweep.lidar_ends.front();
  keep_where(sweep.points, own, false);
  keep_where(sweep.denser, sweep.denser.size(), true);
  for (std::size_t& end : result.lidar_ends) end = end - own + result.points.size();
  for (std::size_t row = own; row < sweep.points.size(); ++row) keep(sweep.points, row);
  return result;
}

}  // namespace tharsis
