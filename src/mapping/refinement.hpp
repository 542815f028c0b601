#pragma once

#include "mapping/matches.hpp"
#include "tharsis/mapping.hpp"

// Bundle adjustment of poses and planes, in two layers. The upper one moves stretches of a second, the beams and all
// planes at once, which takes out drift. The lower one fits each sweep to those planes, which takes out jitter.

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

/// The lower layer's equations in the knots, with the planes held.
BlockSystem sweep_equations(const Sweeps& sweeps, const Matches& matches, const Adjustment& adjustment);

/// One step of the upper layer. The graph holds what the planes leave open.
void adjust_stretches(const Sweeps& sweeps, const Path& path, PoseGraph graph, Matches& matches,
                      Adjustment& adjustment);

}  // namespace tharsis::mapping
