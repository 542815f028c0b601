#pragma once

#include "mapping/path.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// Ties a run to a saved map, wherever a localiser has the run locked in it. The saved map does not move.
class Extension {
 public:
  Extension(const Map& map, const Options::Points& ranges) : localizer(map, ranges) {}

  /// The frame's pose in the map, if that holds it.
  std::optional<Motion> locate(const Frame& frame);
  /// For the path's last scan.
  void link(const Path& path, const Motion& in_map);
  /// Moves a graph of the path, or of a refined copy, into the map's frame and solves it. Returns the links.
  std::size_t join(const Path& path, PoseGraph& graph) const;

  Localizer localizer;

 private:
  /// By scan, at most one for each node.
  std::vector<std::pair<std::size_t, Motion>> links_;
};

}  // namespace tharsis::mapping
