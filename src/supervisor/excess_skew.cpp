#include "supervisor/excess_skew.hpp"

#include "factors/robust_kernel.hpp"
#include "surfel/bin_kernel.hpp"

namespace tharsis {
namespace {

/// Of a batch of points: the finest valid surfel at each, or none.
struct Targets {
  std::array<std::int32_t, kMostLookUps> surfels;
  std::array<Four, kMostLookUps> centres;
  std::array<float, kMostLookUps> skews_m;
};

/// Raises each place's level to that of its surfel.
Targets find_targets(const LocalMap& map, Four* places, std::size_t count) {
  Targets targets;
  const auto coarsest = static_cast<float>(map.levels().count - 1);
  for (std::size_t i = 0; i < count; ++i) places[i][3] = std::min(places[i][3], coarsest);
  for (int tried = 1;; ++tried) {
    map.find_all(places, count, targets.centres.data(), targets.surfels.data());
    if (tried == map.levels().count) break;
    for (std::size_t i = 0; i < count; ++i) {
      places[i][3] = std::min(places[i][3] + static_cast<float>(targets.surfels[i] == kNoCell), coarsest);
    }
  }
  map.find_skews(places, count, targets.skews_m.data());
  return targets;
}

}  // namespace

ExcessSkew excess_skew(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, const Vector6d& velocity) {
  const int finest_level = map.levels().level_from(sweep.least_cell_m);
  const PointColumns& points = sweep.points;
  std::vector<Four> deskewed(points.size() + PointColumns::kWidestVector);
  deskew_points(points, 0, points.size(), placement_of(map.levels(), motion, 1, finest_level), deskewed.data());
  const Eigen::Vector3f sensor = motion.pose(motion.middle_s).position.cast<float>();

  const auto skew_m_s = static_cast<float>(displacement_m(velocity, sweep.typical_range_m));

  std::vector<Four> places;
  std::vector<Correspondence> correspondences;
  /// By how much all of the deskewing has moved each point against its surfel.
  std::vector<Eigen::Vector3f> apart;
  const Eigen::Matrix3f R = motion.pose(motion.middle_s).rotation.toRotationMatrix().cast<float>();
  const Eigen::Vector3f linear = R * velocity.head<3>().cast<float>();
  const Eigen::Vector3f angular = R * velocity.tail<3>().cast<float>();
  for (std::size_t first = 0; first < points.size(); first += kMostLookUps) {
    const std::size_t count = std::min(kMostLookUps, points.size() - first);
    const Targets targets = find_targets(map, &deskewed[first], count);
    for (std::size_t i = 0; i < count; ++i) {
      if (targets.surfels[i] == kNoCell) continue;
      const Four place = deskewed[first + i];
      const float since_s = points[kPointTime][first + i] - motion.middle_s - targets.skews_m[i] / skew_m_s;
      const Eigen::Vector3f moved = (linear + angular.cross(three_of(place) - sensor)) * since_s;
      // A point that excess would carry a third of the way through its cell may find the cell only if there is none.
      if (!(3 * moved.norm() < map.levels().cell_m(static_cast<int>(place[3])))) continue;
      const Four centre = targets.centres[i];
      places.push_back(place);
      correspondences.push_back({{centre[0], centre[1], centre[2]}, targets.surfels[i]});
      apart.push_back(moved);
    }
  }
  places.resize(apart.size() + PointColumns::kWidestVector);
  correspondences.resize(places.size());
  const std::vector<float> ones(places.size(), 1);
  std::vector<WeightedResidual> weighted(apart.size());
  weigh_each({apart.size(),
              places.data(),
              ones.data(),
              ones.data(),
              correspondences.data(),
              &map.surfel(0),
              {sensor.x(), sensor.y(), sensor.z()},
              {}},
             weighted.data());

  ExcessSkew sums;
  for (std::size_t i = 0; i < apart.size(); ++i) {
    const Eigen::Vector3f force = to_matrix(Symmetric3f::Map(weighted[i].information.data())) * apart[i];
    sums.weighted += force.dot(Eigen::Vector3f::Map(weighted[i].residual.data()));
    sums.information += force.dot(apart[i]);
  }
  return sums;
}

}  // namespace tharsis
