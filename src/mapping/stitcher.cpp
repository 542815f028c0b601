#include "mapping/stitcher.hpp"

#include "base/statistics.hpp"

namespace tharsis::mapping {

void Stitcher::add(const Path& path, const Keyframe& keyframe) {
  if (keyframe.points.empty()) return;
  builder_.add(keyframe, path.scans().back().T_odom_lidar);
  open_scans_.push_back(path.scans().size() - 1);
  if (builder_.fullness() >= 1) end_submap(path);
}

void Stitcher::end_submap(const Path& path) {
  if (open_scans_.empty()) return;
  Submap submap = builder_.build();
  std::size_t anchor = path.scans()[open_scans_[open_scans_.size() / 2]].node;
  Motion step;
  if (!anchors_.empty()) {
    anchor = std::max(anchor, anchors_.back());
    step = Motion{T_anchor_submap(path, anchors_.size() - 1).inverse()} * path.between(anchors_.back(), anchor) *
           Motion{path.scan_of(anchor).T_odom_lidar.inverse() * submap.pose};
  }
  anchors_.push_back(anchor);
  scans_.push_back(std::exchange(open_scans_, {}));
  finder_.add(std::move(submap), step);
  if (finds_loops_) finder_.search();
  builder_.clear();
}

void Stitcher::close_loops(const Path& path, PoseGraph& graph) const {
  for (const SubmapLoop& loop : finder_.loops()) {
    if (anchors_[loop.from] == anchors_[loop.to]) continue;
    const Motion motion =
        Motion{T_anchor_submap(path, loop.from)} * loop.motion * Motion{T_anchor_submap(path, loop.to).inverse()};
    graph.loops.push_back({anchors_[loop.from], anchors_[loop.to], motion});
    graph.odometry_slack = std::max(graph.odometry_slack, loop.surprise);
  }
  graph.solve();
  const auto disagrees = [&](const PoseGraph::Edge& loop) { return graph.error_of(loop) > std::sqrt(kChiSquareGate6); };
  if (std::erase_if(graph.loops, disagrees) > 0) graph.solve();
}

std::vector<Submap> Stitcher::submaps(const Path& path, const std::vector<Pose>& poses) const {
  std::vector<Submap> submaps(finder_.submaps().begin(), finder_.submaps().end());
  for (std::size_t i = 0; i < submaps.size(); ++i) {
    std::vector<Pose> by_scan;
    for (const std::size_t scan : scans_[i]) {
      by_scan.push_back(poses[scan] * (path.scans()[scan].T_odom_lidar.inverse() * submaps[i].pose));
    }
    submaps[i].pose = mean_of(by_scan);
  }
  return submaps;
}

}  // namespace tharsis::mapping
