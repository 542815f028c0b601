#include "supervisor/excess_skew.hpp"

#include "factors/robust_kernel.hpp"
#include "surfel/bin_kernel.hpp"

namespace tharsis {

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
  for (std::size_t row = 0; row < points.size(); ++row) {
    const Eigen::Vector3f place = three_of(deskewed[row]);
    const std::optional<LocalMap::Found> target = map.find(place, static_cast<int>(deskewed[row][3]));
    if (!target) continue;
    const float since_s = points[kPointTime][row] - motion.middle_s - target->skew_m / skew_m_s;
    const Eigen::Vector3f moved = (linear + angular.cross(place - sensor)) * since_s;
    // A point that excess would carry a third of the way through its cell may find the cell only if there is no excess.
    if (!(3 * moved.norm() < map.levels().cell_m(target->surfel.level))) continue;
    const Eigen::Vector3f centre = target->mean - target->surfel.mean;
    places.push_back(four_of(place));
    correspondences.push_back(
        {{centre.x(), centre.y(), centre.z()}, static_cast<std::int32_t>(&target->surfel - &map.surfel(0))});
    apart.push_back(moved);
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
