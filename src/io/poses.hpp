#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <span>

namespace tharsis::io {

/// From x, y, z, qx, qy, qz, qw. Nothing unless all are finite and the quaternion's length is near 1.
std::optional<Eigen::Isometry3d> pose_from_quaternion(std::span<const double, 7> values);

/// From the rows of a 3×4 matrix. Nothing unless all are finite and its left part is near a rotation.
std::optional<Eigen::Isometry3d> pose_from_rows(std::span<const double, 12> values);

}  // namespace tharsis::io
