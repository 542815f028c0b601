#pragma once

#include <span>

#include "mapping/cells.hpp"
#include "mapping/keyframe.hpp"

// Without an IMU, up is the direction that is most nearly across the floors and along the walls.

namespace tharsis::mapping {

std::vector<Eigen::Vector3f> normals_of(const Voxels<SurfelRecord>& records);
/// In the keyframe's own frame.
std::vector<Eigen::Vector3f> plane_normals(const Keyframe& keyframe);

/// From a guess that is good to about 40 degrees.
Eigen::Vector3d up_from_planes(std::span<const Eigen::Vector3f> normals, Eigen::Vector3d up);

}  // namespace tharsis::mapping
