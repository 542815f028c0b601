#include "io/poses.hpp"

namespace tharsis::io {
namespace {

// Leaves room for values that were typed with two decimals.
constexpr double kRotationTolerance = 0.03;
// Far beyond the Earth, and small enough to square.
constexpr double kFarthestM = 1e12;

std::optional<Eigen::Isometry3d> make_pose(const Eigen::Vector3d& position, const Eigen::Quaterniond& rotation) {
  if (!(position.norm() < kFarthestM && std::abs(rotation.norm() - 1) < kRotationTolerance)) return std::nullopt;
  Eigen::Isometry3d pose = Eigen::Isometry3d::Identity();
  pose.linear() = rotation.normalized().toRotationMatrix();
  pose.translation() = position;
  return pose;
}

}  // namespace

std::optional<Eigen::Isometry3d> pose_from_quaternion(std::span<const double, 7> values) {
  return make_pose({values[0], values[1], values[2]}, {values[6], values[3], values[4], values[5]});
}

std::optional<Eigen::Isometry3d> pose_from_rows(std::span<const double, 12> values) {
  const Eigen::Map<const Eigen::Matrix<double, 3, 4, Eigen::RowMajor>> rows(values.data());
  const Eigen::Matrix3d matrix = rows.leftCols<3>();
  auto pose = make_pose(rows.col(3), Eigen::Quaterniond(matrix));
  return pose && (pose->linear() - matrix).norm() < kRotationTolerance ? pose : std::nullopt;
}

}  // namespace tharsis::io
