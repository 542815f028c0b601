#pragma once

#include <vector>

#include "mapping/path.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// Adds the fixes to a graph of that path, whose world is level, and solves it, leaving out the jumps. Fills in the
/// track's georeference, counts and warnings.
void georeference(const Path& path, std::vector<GnssFix> fixes, const Eigen::Vector3d& p_lidar_gnss, PoseGraph& graph,
                  OptimizedTrack& track);

}  // namespace tharsis::mapping
