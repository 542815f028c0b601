#pragma once

#include <Eigen/Core>

namespace tharsis {

/// With fewer, a share is known to no better than a tenth, and a pose hardly at all.
inline constexpr int kLeastCorrespondences = 30;

/// At the right pose, the robust kernel's mean weight is 0.64 for normal residuals. This is just under half of that.
inline constexpr double kLeastInlierShare = 0.31;

/// The correspondences on solid structure that face one motion, and the inliers among them.
struct Support {
  double correspondences = 0;
  double inliers = 0;
};

/// How well a scan fits the map. The counts of a sample are scaled to the whole scan.
struct Fit {
  int surfels = 0;
  double weight = 0;
  /// The same over the surfels on thin planes alone: a wide surfel fits any pose.
  int sharp_correspondences = 0;
  double sharp_weight = 0;
  Eigen::Matrix3d normals = Eigen::Matrix3d::Zero();
  /// Of the motion that the scan constrains least.
  Support weakest{};

  /// The condition number of the weighted normals' covariance.
  double kappa() const;
};

}  // namespace tharsis
