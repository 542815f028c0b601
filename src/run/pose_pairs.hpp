#pragma once

#include <vector>

#include "tharsis/recording.hpp"

namespace tharsis {

struct PosePair {
  /// Of the pose in the estimate.
  std::size_t index = 0;
  Eigen::Isometry3d estimate;
  Eigen::Isometry3d truth;
};

inline Eigen::Isometry3d motion_error(const PosePair& from, const PosePair& to) {
  return (from.truth.inverse() * to.truth).inverse() * (from.estimate.inverse() * to.estimate);
}

/// Pairs poses as `evaluate` describes, and throws as it does.
std::vector<PosePair> pair_poses(const PoseTrack& estimate, const PoseTrack& truth);

/// T_truth_estimate: the rigid motion that brings the estimate's positions nearest to the ground truth's.
Eigen::Isometry3d best_fit(const std::vector<PosePair>& pairs);

}  // namespace tharsis
