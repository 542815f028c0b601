#include "io/poses.hpp"

#include <algorithm>
#include <array>

#include "io/limits.hpp"
#include "io/table.hpp"
#include "io/words.hpp"
#include "tharsis/recording.hpp"

namespace tharsis {
namespace io {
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

// A header such as "qw qx qy qz" shows the other order of a quaternion.
bool has_w_first(const Table& table) {
  if (table.header().size() != 8) return false;
  const std::string name = lower_case(table.header()[4]);
  return name.find('w') != std::string::npos && name.find('x') == std::string::npos;
}

PoseTrack read_pose_rows(Table& table) {
  PoseTrack track;
  bool is_kitti = false;
  while (table.next_row()) {
    if (track.poses.empty()) is_kitti = table.columns() == 12;
    table.expect_columns(is_kitti ? 12 : 8, is_kitti ? "a 3x4 matrix by rows" : "time, x, y, z, qx, qy, qz, qw");
    std::array<double, 12> values{};
    const std::size_t first = is_kitti ? 0 : 1;
    for (std::size_t i = first; i < table.columns(); ++i) values[i - first] = table.finite_number(i);
    if (has_w_first(table)) std::rotate(&values[3], &values[4], &values[7]);
    const auto pose = is_kitti ? pose_from_rows(values) : pose_from_quaternion(std::span(values).first<7>());
    if (!pose) fail("line {}: the {} is not a rotation", table.line(), is_kitti ? "matrix" : "quaternion");
    if (!is_kitti) track.stamps_ns.push_back(table.stamp_ns(0));
    if (track.poses.size() == kMaxRows) fail("the trajectory is over the limit of {} poses", kMaxRows);
    track.poses.push_back(*pose);
  }
  if (track.poses.empty()) fail("holds no poses; each line should be 'time x y z qx qy qz qw'");
  return track;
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

}  // namespace io

PoseTrack read_trajectory(const std::filesystem::path& path) {
  return io::naming(path, [&] {
    io::Table table(path);
    return io::read_pose_rows(table);
  });
}

}  // namespace tharsis
