#include "registration/excess_skew.hpp"

#include <algorithm>

#include "geometry/decomposition.hpp"
#include "registration/robust_kernel.hpp"

namespace tharsis {
namespace {

constexpr std::size_t kPoints = 800;
/// A point that excess would carry further than this share of its cell finds the cell only if there is no excess.
constexpr float kMostCellShare = 0.3F;

}  // namespace

ExcessSkew excess_skew(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, const Vector6d& velocity) {
  constexpr float kWidthSquared = kRobustWidth * kRobustWidth;
  const Eigen::Matrix<float, 6, 1> twist = velocity.cast<float>();
  const int finest_level = map.levels().level_from(sweep.least_cell_m);
  const PointColumns& points = sweep.points;
  const std::size_t count = std::min(kPoints, points.size());

  // Over a step of the pose, the excess, and the residual.
  Eigen::Matrix<float, 8, 8> sums = Eigen::Matrix<float, 8, 8>::Zero();
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t row = i * points.size() / count;
    const Eigen::Vector3f point(points[0][row], points[1][row], points[2][row]);
    const float time_s = points[kPointTime][row];
    const Pose pose = motion.pose(time_s);
    const Eigen::Quaternionf rotation = pose.rotation.cast<float>();
    const Eigen::Vector3f arm = rotation * point;
    const Eigen::Vector3f place = arm + pose.position.cast<float>();
    const std::optional<LocalMap::Found> found = map.find(place, finest_level);
    if (!found) continue;
    const Surfel& surfel = found->surfel;
    const Eigen::Vector3f apart =
        rotation * (twist.head<3>() + twist.tail<3>().cross(point)) * (time_s - found->mean_time_s);
    if (!(apart.norm() < kMostCellShare * map.levels().cell_m(surfel.level))) continue;

    const Eigen::Vector3f turn = -arm.normalized() - surfel.view;
    const Eigen::Vector3f residual = place - found->mean - turn * (1e-3F * static_cast<float>(surfel.depth_mm));
    const float growth = surfel.shape == Shape::kPlane ? 1 : 1 + kSpreadPerTurn * turn.squaredNorm();
    const Eigen::Matrix3f information =
        (growth * to_matrix(surfel.covariance) + kFloorVarianceM2 * Eigen::Matrix3f::Identity()).inverse();
    const float root = kWidthSquared / (kWidthSquared + residual.dot(information * residual));
    Eigen::Matrix<float, 8, 3> rows;
    rows << Eigen::Matrix3f::Identity(), so3::hat(arm.cast<double>()).cast<float>(), apart.transpose(),
        residual.transpose();
    sums.noalias() += (rows * (root * root * information)).lazyProduct(rows.transpose());
  }
  const Eigen::Matrix<double, 8, 8> all = sums.cast<double>();
  const Vector6d mended =
      solve_positive_definite(all.topLeftCorner<6, 6>() + 1e-3 * Matrix6d::Identity(), all.col(6).head<6>());
  return {all(6, 7) - mended.dot(all.col(7).head<6>()), all(6, 6) - mended.dot(all.col(6).head<6>())};
}

}  // namespace tharsis
