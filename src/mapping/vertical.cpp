#include "mapping/vertical.hpp"

#include <algorithm>

namespace tharsis::mapping {

std::vector<Eigen::Vector3f> normals_of(const Voxels<SurfelRecord>& records) {
  std::vector<Eigen::Vector3f> normals;
  for (const auto& [voxel, record] : records.entries()) {
    if (record.shape == Shape::kPlane) normals.push_back(record.axis);
  }
  return normals;
}

std::vector<Eigen::Vector3f> plane_normals(const Keyframe& keyframe) {
  const float cell_m = std::clamp(keyframe.range_m / 5, 0.75F, 4.F);
  Voxels<Cell> cells;
  for (const Eigen::Vector3f& point : keyframe.points) add_point(cells, cell_m, point, -point);
  return normals_of(records_of(cells, 0, cell_m));
}

// Gauss-Newton, over the planes within a reach that narrows down to the slope of a ramp.
Eigen::Vector3d up_from_planes(std::span<const Eigen::Vector3f> normals, Eigen::Vector3d up) {
  for (const double reach_rad : {0.7, 0.7, 0.4, 0.4, 0.2, 0.2, 0.1, 0.1}) {
    const double least_floor = std::cos(reach_rad);
    const double most_wall = std::sin(reach_rad);
    Eigen::Matrix3d hessian = Eigen::Matrix3d::Identity();
    Eigen::Vector3d descent = Eigen::Vector3d::Zero();
    for (const Eigen::Vector3f& normal : normals) {
      const double along = normal.cast<double>().dot(up);
      const Eigen::Vector3d across = normal.cast<double>() - along * up;
      if (std::abs(along) > least_floor) {
        hessian += Eigen::Matrix3d::Identity();
        descent += along * across;
      } else if (std::abs(along) < most_wall) {
        hessian += across * across.transpose();
        descent -= along * across;
      }
    }
    up = (up + hessian.inverse() * descent).normalized();
  }
  return up;
}

}  // namespace tharsis::mapping
