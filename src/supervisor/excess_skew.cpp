#include "supervisor/excess_skew.hpp"

#include <algorithm>

#include "factors/robust_kernel.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

constexpr std::size_t kPoints = 800;
/// A point that excess would carry further than this share of its cell finds the cell only if there is no excess.
constexpr double kMostCellShare = 0.3;

}  // namespace

ExcessSkew excess_skew(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, const Vector6d& velocity) {
  const int finest_level = map.levels().level_from(sweep.least_cell_m);
  const PointColumns& points = sweep.points;
  const std::size_t count = std::min(kPoints, points.size());
  const Eigen::Vector3f sensor = motion.pose(motion.middle_s).position.cast<float>();

  std::vector<Four> places;
  std::vector<Correspondence> correspondences;
  /// By how much all of the deskewing has moved each point against its surfel.
  std::vector<Eigen::Vector3d> apart;
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t row = i * points.size() / count;
    const Eigen::Vector3d point(points[0][row], points[1][row], points[2][row]);
    const float time_s = points[kPointTime][row];
    const Pose pose = motion.pose(time_s);
    const Eigen::Vector3f place = (pose * point).cast<float>();
    const std::optional<LocalMap::Found> target = map.find(place, finest_level);
    if (!target) continue;
    const Eigen::Vector3d moved =
        pose.rotation * (velocity.head<3>() + velocity.tail<3>().cross(point)) * (time_s - target->mean_time_s);
    if (!(moved.norm() < kMostCellShare * map.levels().cell_m(target->surfel.level))) continue;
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

  // Over a step of the pose, the excess, and the residual.
  Eigen::Matrix<double, 8, 8> sums = Eigen::Matrix<double, 8, 8>::Zero();
  for (std::size_t i = 0; i < apart.size(); ++i) {
    Eigen::Matrix<double, 8, 3> rows;
    rows << Eigen::Matrix3d::Identity(), so3::hat((three_of(places[i]) - sensor).cast<double>()), apart[i].transpose(),
        Eigen::RowVector3f::Map(weighted[i].residual.data()).cast<double>();
    const Eigen::Matrix3d information = to_matrix(Symmetric3f::Map(weighted[i].information.data())).cast<double>();
    sums.noalias() += (rows * information).eval().lazyProduct(rows.transpose());
  }
  const Vector6d mended =
      solve_positive_definite(sums.topLeftCorner<6, 6>() + 1e-3 * Matrix6d::Identity(), sums.col(6).head<6>());
  return {sums(6, 7) - mended.dot(sums.col(7).head<6>()), sums(6, 6) - mended.dot(sums.col(6).head<6>())};
}

}  // namespace tharsis
