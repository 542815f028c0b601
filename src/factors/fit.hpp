#pragma once

#include <Eigen/Core>

namespace tharsis {

/// How well a scan fits the map.
struct Fit {
  int surfels = 0;
  double weight = 0;
  /// The same over the surfels on thin planes alone: a wide surfel fits any pose.
  int sharp_correspondences = 0;
  double sharp_weight = 0;
  Eigen::Matrix3d normals = Eigen::Matrix3d::Zero();

  /// The condition number of the weighted normals' covariance.
  double kappa() const;
};

}  // namespace tharsis
