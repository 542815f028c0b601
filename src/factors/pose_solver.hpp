#pragma once

#include "factors/normal_equations.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {

/// Gauss-Newton on one rigid pose. `linearize(pose, iteration)` gives its `PoseTerm`, with any damping or prior. It
/// ends early once a step is shorter than `settled_sigmas` of its own standard deviations.
template <class Linearize>
Pose solve_pose(Pose pose, int most_steps, double settled_sigmas, const Linearize& linearize) {
  for (int iteration = 0; iteration < most_steps; ++iteration) {
    const PoseTerm term = linearize(pose, iteration);
    const Vector6d step = solve_positive_definite(term.hessian, -term.gradient);
    if (!step.allFinite()) break;
    pose = pose.plus(step);
    if (std::abs(step.dot(term.gradient)) < settled_sigmas * settled_sigmas) break;
  }
  return pose;
}

}  // namespace tharsis
