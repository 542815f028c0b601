#pragma once

#include "factors/scan_surfels.hpp"
#include "factors/slice.hpp"
#include "mapping/motion.hpp"
#include "mapping/submap_index.hpp"

namespace tharsis::mapping {

/// The standard deviation of a range, as makers state it for most LiDARs.
inline constexpr float kRangeNoiseM = 0.03F;

struct Registration {
  /// The pose of the source in the target.
  Motion motion;
  /// Whether the inliers hold all six directions. In a tunnel they do not.
  bool constrained = false;
};

/// A cloud against a submap, through the odometry's robust kernel. Both must outlive it.
class SubmapFactor {
 public:
  SubmapFactor(const ScanSurfels& source, const SubmapIndex& target);

  /// Finds the correspondences at a pose, and weighs them. At level 0 each is the surface of the point's own cell;
  /// at the others, the nearest surfel of that level.
  PoseTerm linearize(const Pose& T_target_source, int level, float inflation_m);

  /// Of the last `linearize`.
  double inliers() const;
  /// The directions that its inliers leave open, as a projection that takes them out of a gradient, if there are any.
  std::optional<Matrix6d> without_open_directions();

 private:
  std::span<const float> weights() const { return {weighed_[Weighed::kWeight], weighed_.size()}; }

  const ScanSurfels& source_;
  const SubmapIndex& target_;
  std::vector<Four> places_;
  std::vector<Correspondence> correspondences_;
  std::vector<float> ones_;
  Weighed::Table weighed_;
  RobustRows rows_;
};

/// Registers two submaps coarse to fine, from a guess that is good to about two outline cells.
Registration register_submap(const Submap& source, const SubmapIndex& target, const Pose& T_target_source);

/// Weighs a prediction that is good to about a finest cell against a scan. Directions that the surfaces leave open keep
/// the prediction.
Motion register_scan(std::span<const Eigen::Vector3f> scan, const SubmapIndex& target, const Motion& prediction);

}  // namespace tharsis::mapping
