#include "supervisor/structure.hpp"

#include <numeric>

#include <algorithm>

namespace tharsis {
namespace {

/// A share of conflicts is then known to a percent or two.
constexpr std::size_t kRays = 400;

bool passes_through(const Eigen::Vector3f& sensor, const Eigen::Vector3f& ray, const Surfel& surfel,
                    const Eigen::Vector3f& mean, float cell_m) {
  const float to_plane = surfel.normal.dot(mean - sensor);
  const float to_end = surfel.normal.dot(ray);
  // Clearly from one side to the other, and through the middle of the surfel, since a surface may end in its cell.
  const float margin_m = cell_m / 2;
  return to_plane * to_end > 0 && std::abs(to_plane) > margin_m && std::abs(to_end) > std::abs(to_plane) + margin_m &&
         (sensor + ray * (to_plane / to_end) - mean).norm() < cell_m / 3;
}

}  // namespace

bool is_structureless(const Sweep& sweep) {
  // Cells from a sixteenth to half of the typical range.
  const float finest_m = sweep.typical_range_m / 16;
  Bins bins({.count = 4, .cells_per_side = 240, .finest_cell_m = finest_m, .finest_half_edge_m = finest_m / 2});
  bins.fill(sweep.points, SweepMotion::rigid({}));
  bins.add_coarser_levels();
  EigenColumns shapes;
  std::vector<const Bin*> filled;
  for (const Bin& bin : bins.all()) {
    if (bin.moments.count() < kSolidPoints) continue;
    filled.push_back(&bin);
    shapes.resize(filled.size());
    shapes.set<6>(filled.size() - 1, EigenField::kMatrix, bin.moments.covariance().data());
  }
  decompose_symmetric(shapes);

  // At the finest level where most points are in cells that can tell, most of those must be thick. A cell is thin if
  // its points take up under a fifth of it.
  std::array<float, 4> told{};
  std::array<float, 4> thin{};
  for (std::size_t row = 0; row < filled.size(); ++row) {
    const int level = filled[row]->key.level();
    const float full_m2 = std::pow(bins.levels().cell_m(level), 2.F) / 12;
    told[level] += filled[row]->moments.count();
    if (shapes[EigenField::kValues][row] < full_m2 / 25) thin[level] += filled[row]->moments.count();
  }
  const auto points = static_cast<float>(sweep.points.size());
  return told.back() > points / 2 && std::ranges::max(thin) < points / 100;
}

RayCount cast_rays(const Sweep& sweep, const SweepMotion& motion, const LocalMap& map) {
  const PointColumns& points = sweep.points;
  const Levels& levels = map.levels();
  const int level = levels.level_from(sweep.least_cell_m);
  RayCount count{.cast = static_cast<int>(std::min(kRays, points.size()))};
  std::array<Four, kMostLookUps> places{};
  std::array<Correspondence, kMostLookUps> links;
  std::array<std::uint32_t, kMostLookUps> rows;
  std::iota(rows.begin(), rows.end(), 0);
  for (int i = 0; i < count.cast; ++i) {
    const std::size_t row = i * points.size() / count.cast;
    const Pose pose = motion.pose(points[kPointTime][row]);
    const Eigen::Vector3f sensor = pose.position.cast<float>();
    const Eigen::Vector3f ray =
        pose.rotation.cast<float>() * Eigen::Vector3f(points[0][row], points[1][row], points[2][row]);
    // Only the two finest levels count, since a coarser plane may span an opening.
    const float step_m = levels.cell_m(level);
    const auto steps = std::min(static_cast<std::size_t>(ray.norm() / step_m), kMostLookUps / 2);
    for (std::size_t k = 0; k < 2 * steps; ++k) {
      places[k] = four_of(sensor + ray * (static_cast<float>(k >> 1) * step_m / ray.norm()));
      places[k][3] = static_cast<float>(std::min(level + static_cast<int>(k & 1), levels.count - 1));
    }
    map.link({places.data(), std::span(rows).first(2 * steps)}, links.data());
    for (std::size_t k = 0; k < 2 * steps; k += 2) {
      const Correspondence& finest = links[k + static_cast<std::size_t>(links[k].surfel == kNoCell)];
      const Surfel& surfel = map.surfel(finest.surfel);
      if (surfel.shape != Shape::kPlane || surfel.sharp == 0) continue;
      if (!passes_through(sensor, ray, surfel, three_of(finest.centre_four()) + surfel.mean,
                          levels.cell_m(surfel.level)))
        continue;
      ++count.conflicts;
      break;
    }
  }
  return count;
}

}  // namespace tharsis
