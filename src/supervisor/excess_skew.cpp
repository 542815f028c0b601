#include "supervisor/excess_skew.hpp"

#include <algorithm>

#include "factors/robust_kernel.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

constexpr std::size_t kPoints = 800;
/// A point that excess would carry further than this share of its cell finds the cell only if there is no excess.
constexpr double kMostCellShare = 0.3;

struct WeighedPair {
  Eigen::Vector3d residual;
  Eigen::Matrix3d information;
};

// As the robust kernel weighs it. In doubles, since the plain inverse of a long, thin surfel fails in floats.
WeighedPair weigh(const LocalMap::Found& target, const Eigen::Vector3d& place, const Eigen::Vector3d& view) {
  constexpr double kWidthSquared = kRobustWidth * kRobustWidth;
  const Surfel& surfel = target.surfel;
  const Eigen::Vector3d turn = view - surfel.view.cast<double>();
  const Eigen::Vector3d residual = place - target.mean.cast<double>() - turn * (1e-3 * surfel.depth_mm);
  const double growth = surfel.shape == Shape::kPlane ? 1 : 1 + kSpreadPerTurn * turn.squaredNorm();
  const Eigen::Matrix3d information =
      (growth * to_matrix(surfel.covariance).cast<double>() + kFloorVarianceM2 * Eigen::Matrix3d::Identity()).inverse();
  const double root = kWidthSquared / (kWidthSquared + residual.dot(information * residual));
  return {residual, root * root * information};
}

}  // namespace

ExcessSkew excess_skew(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, const Vector6d& velocity) {
  const int finest_level = map.levels().level_from(sweep.least_cell_m);
  const PointColumns& points = sweep.points;
  const std::size_t count = std::min(kPoints, points.size());

  // Over a step of the pose, the excess, and the residual.
  Eigen::Matrix<double, 8, 8> sums = Eigen::Matrix<double, 8, 8>::Zero();
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t row = i * points.size() / count;
    const Eigen::Vector3d point(points[0][row], points[1][row], points[2][row]);
    const float time_s = points[kPointTime][row];
    const Pose pose = motion.pose(time_s);
    const Eigen::Vector3d arm = pose.rotation * point;
    const std::optional<LocalMap::Found> target = map.find((pose.position + arm).cast<float>(), finest_level);
    if (!target || (target->surfel.shape == Shape::kPlane && arm.dot(target->surfel.normal.cast<double>()) > 0))
      continue;
    const Eigen::Vector3d apart =
        pose.rotation * (velocity.head<3>() + velocity.tail<3>().cross(point)) * (time_s - target->mean_time_s);
    if (!(apart.norm() < kMostCellShare * map.levels().cell_m(target->surfel.level))) continue;

    const WeighedPair pair = weigh(*target, pose.position + arm, -arm.normalized());
    Eigen::Matrix<double, 8, 3> rows;
    rows << Eigen::Matrix3d::Identity(), so3::hat(arm), apart.transpose(), pair.residual.transpose();
    sums.noalias() += (rows * pair.information).eval().lazyProduct(rows.transpose());
  }
  const Vector6d mended =
      solve_positive_definite(sums.topLeftCorner<6, 6>() + 1e-3 * Matrix6d::Identity(), sums.col(6).head<6>());
  return {sums(6, 7) - mended.dot(sums.col(7).head<6>()), sums(6, 6) - mended.dot(sums.col(6).head<6>())};
}

}  // namespace tharsis
