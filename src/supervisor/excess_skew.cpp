#include "supervisor/excess_skew.hpp"

#include <numeric>

#include "factors/robust_kernel.hpp"
#include "surfel/bin_kernel.hpp"

namespace tharsis {

ExcessSkew excess_skew(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, const Vector6d& velocity) {
  const Levels& levels = map.levels();
  const Placement placement = placement_of(levels, motion, 1, levels.level_from(sweep.least_cell_m));
  const Pose middle = motion.pose(motion.middle_s);
  const Eigen::Vector3f sensor = middle.position.cast<float>();
  const Eigen::Vector3f linear = (middle.rotation * velocity.head<3>()).cast<float>();
  const Eigen::Vector3f angular = (middle.rotation * velocity.tail<3>()).cast<float>();
  const auto per_skew_m_s = static_cast<float>(1 / displacement_m(velocity, sweep.typical_range_m));

  std::array<Four, kMostLookUps> places{};
  std::array<Correspondence, kMostLookUps> links;
  std::array<std::uint32_t, kMostLookUps> rows{};
  std::array<float, kMostLookUps> ones{};
  ones.fill(1);
  std::array<WeightedResidual, kMostLookUps> weighted{};
  ExcessSkew sums;
  for (std::size_t first = 0; first < sweep.points.size(); first += kMostLookUps) {
    const std::size_t count = std::min(kMostLookUps, sweep.points.size() - first);
    deskew_points(sweep.points, first, count, placement, places.data());
    links.fill({});
    std::iota(rows.begin(), rows.end(), 0);
    map.link_finest(places.data(), with_level_below(levels.count, places.data(), std::span(rows).first(count)),
                    links.data());
    weigh_each({count,
                places.data(),
                ones.data(),
                ones.data(),
                links.data(),
                &map.surfel(0),
                {sensor.x(), sensor.y(), sensor.z()},
                {}},
               weighted.data());
    for (std::size_t i = 0; i < count; ++i) {
      const std::int32_t surfel = links[i].surfel;
      if (surfel == kNoCell) continue;
      const float since_s = sweep.points[kPointTime][first + i] - motion.middle_s - map.skew_m(surfel) * per_skew_m_s;
      // By how much all of the deskewing has moved the point against its surfel.
      const Eigen::Vector3f apart = (linear + angular.cross(three_of(places[i]) - sensor)) * since_s;
      // A point that excess would carry a third of the way through its cell may find the cell only if there is none.
      const float third_m = levels.cell_m(map.surfel(surfel).level) / 3;
      if (!(apart.squaredNorm() < third_m * third_m)) continue;
      const Eigen::Vector3f force = to_matrix(Symmetric3f::Map(weighted[i].information.data())) * apart;
      sums.weighted += force.dot(Eigen::Vector3f::Map(weighted[i].residual.data()));
      sums.information += force.dot(apart);
    }
  }
  return sums;
}

}  // namespace tharsis
