#pragma once

#include <cstddef>
#include <optional>

#include "tharsis/recording.hpp"

namespace tharsis {

/// How far a trajectory is from the ground truth.
struct TrajectoryErrors {
  /// Those that the ground truth covers.
  std::size_t poses = 0;
  /// The ground truth's path through them.
  double length_m = 0;
  /// Absolute errors after the best rigid fit of the positions: RMS, except for the largest.
  double ate_m = 0;
  double ate_max_m = 0;
  double ate_deg = 0;
  /// RMS error of the motion from each pose to the next.
  double rpe_m = 0;
  double rpe_deg = 0;
  /// KITTI's metric: the mean error over stretches of 100 to 800 m. Nothing for a shorter path.
  std::optional<double> kitti_percent;
  std::optional<double> kitti_deg_per_100m;
};

/// Interpolates the ground truth at the estimate's stamps, across gaps of up to 1 s. If either has no stamps, poses
/// pair by their order. Throws InputError if fewer than three pair up.
TrajectoryErrors evaluate(const PoseTrack& estimate, const PoseTrack& truth);

}  // namespace tharsis
