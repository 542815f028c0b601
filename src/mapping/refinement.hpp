#pragma once

#include "mapping/sweeps.hpp"
#include "tharsis/mapping.hpp"

// Bundle adjustment of poses and planes, in two layers. The upper one moves stretches of a second and all planes at
// once, which takes out drift. The lower one fits each sweep to those planes, which takes out jitter.

namespace tharsis::mapping {

struct Refined {
  /// T_map_lidar at each scan's stamp.
  std::vector<Pose> poses;
  /// As `Sweeps::bodies`.
  std::vector<Pose> bodies;
  Thickness thickness;
};

/// From a solved graph of the path, whose first pose stays. Nothing if the scans show no plane.
std::optional<Refined> refine(const Sweeps& sweeps, const Path& path, PoseGraph graph);

/// In standard deviations: the width at which Cauchy's loss keeps 95 % of the efficiency on normal noise.
inline constexpr float kPointLossWidth = 2.385F;

inline float weight_off(const Plane& plane, float distance_m) {
  return plane.information / (1 + distance_m * distance_m * plane.information / (kPointLossWidth * kPointLossWidth));
}

/// The lower layer's equations in the knots, with the planes held. It also adds to their beams' sums.
BlockSystem sweep_equations(const Sweeps& sweeps, const Sweeps::Knots& knots, Planes& planes);

/// One step of the upper layer. The graph holds what the planes leave open.
void adjust_stretches(const Sweeps& sweeps, const Path& path, PoseGraph& graph, Sweeps::Knots& knots, Planes& planes);

}  // namespace tharsis::mapping
