#include "mapping/extension.hpp"

namespace tharsis::mapping {

std::optional<Motion> Extension::locate(const Frame& frame) {
  const Estimate estimate = localizer.add_frame(frame);
  if (!localizer.locked() || !is_tracked(estimate)) return std::nullopt;
  return Motion{Pose::from(estimate.T_odom_lidar), estimate.covariance};
}

void Extension::link(const Path& path, const Motion& in_map) {
  // The localiser's later pose holds what it knew at the earlier one.
  if (!links_.empty() && path.scans()[links_.back().first].node == path.scans().back().node) links_.pop_back();
  links_.emplace_back(path.scans().size() - 1, in_map);
}

std::size_t Extension::join(const Path& path, PoseGraph& graph) const {
  if (links_.empty()) return 0;
  for (const auto& [index, in_map] : links_) {
    const Path::Scan& scan = path.scans()[index];
    graph.links.push_back(
        {scan.node, in_map * Motion{scan.T_odom_lidar.inverse() * path.scan_of(scan.node).T_odom_lidar}});
  }
  // Each node starts where the last link puts it, so that no drift, however large, makes a link look false.
  const auto correction = [&](const PoseGraph::Link& link) {
    return link.in_map.T_a_b * graph.nodes[link.node].inverse();
  };
  Pose T_map_run = correction(graph.links.front());
  graph.T_world_map = graph.T_world_map * T_map_run.inverse();
  auto next = graph.links.begin();
  for (std::size_t node = 0; node < graph.nodes.size(); ++node) {
    if (next != graph.links.end() && next->node == node) T_map_run = correction(*next++);
    graph.nodes[node] = T_map_run * graph.nodes[node];
  }
  graph.solve();
  return graph.links.size();
}

}  // namespace tharsis::mapping
