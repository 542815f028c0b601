#pragma once

#include <span>

#include "mapping/motion.hpp"
#include "mapping/target.hpp"

namespace tharsis::mapping {

/// A point to be registered, with its surface's normal where that is known and zero where not.
struct Probe {
  Eigen::Vector3f position;
  Eigen::Vector3f normal = Eigen::Vector3f::Zero();
};

struct Match {
  /// The pose of the source in the target.
  Motion motion;
  /// Of the probes, those that lie on a surface of the target.
  double inlier_share = 0;
  /// How well the surfaces' normals hold the least constrained motion: 1/3 at best, 0 in a tunnel.
  double constraint = 0;
};

/// Registers two submaps coarse to fine, from a guess that is good to about two outline cells.
Match register_submap(const Submap& source, const Target& target, const Pose& T_target_source);

/// Weighs a prediction that is good to about 20 cm against the probes. Directions that the surfaces leave open keep
/// the prediction.
Match track(std::span<const Probe> probes, const Target& target, const Motion& prediction);

struct PlacedTarget {
  const Target* target;
  Pose T_target_source;
};

/// The share of the source's outline that one of the targets confirms, of the part that both had in reach. Columns
/// count rather than surfels, since the ground and the large walls are what different places have in common.
double overlap(const Submap& source, std::span<const PlacedTarget> targets);

/// Below this `Match::constraint`, a match could slide.
inline constexpr double kLeastConstraint = 0.008;

}  // namespace tharsis::mapping
