#pragma once

#include "mapping/matches.hpp"

// The upper layer's normal equations. Each stretch's points on a plane are summed once, as in BALM (Liu and Zhang,
// arXiv 2209.08854), and so are each beam's. A step of a plane is its rise at the mean, and its two slopes.

namespace tharsis::mapping {

/// A stretch's points on a plane.
struct Sighting {
  std::uint32_t node = 0;
  Eigen::Matrix3f hessian = Eigen::Matrix3f::Zero();
  Eigen::Vector3f gradient = Eigen::Vector3f::Zero();
};

/// How a beam's points tie its two corrections to a plane's step, or to a node's.
template <int Size>
struct BeamTie {
  std::uint16_t beam = 0;
  Eigen::Matrix<float, Size, 2> hessian = Eigen::Matrix<float, Size, 2>::Zero();
};

struct Sightings {
  /// Plane after plane, since the solver runs through them many times.
  std::vector<Sighting> sightings;
  std::vector<BeamTie<3>> plane_ties;
  /// For each plane, how many of those two it has.
  std::vector<std::pair<std::size_t, std::size_t>> counts;
  std::vector<std::vector<BeamTie<6>>> node_ties;
  /// With the prior.
  std::vector<Eigen::Matrix2d> beam_hessians;
  Eigen::Matrix2Xd beam_gradients;
  std::size_t points = 0;
};

/// `path` must be where the knots are.
Sightings sightings_of(const Sweeps& sweeps, const Path& path, const Matches& matches, const Adjustment& adjustment);

}  // namespace tharsis::mapping
