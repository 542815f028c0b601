#pragma once

#include "mapping/loop_finder.hpp"
#include "mapping/path.hpp"
#include "mapping/submap_builder.hpp"

namespace tharsis::mapping {

/// Cuts a path into submaps, and ties those that meet.
class Stitcher {
 public:
  explicit Stitcher(bool finds_loops) : finds_loops_(finds_loops) {}

  bool wants(const Pose& T_odom_lidar) const { return builder_.wants(T_odom_lidar); }
  /// Of the path's last scan.
  void add(const Path& path, const Keyframe& keyframe);
  void end_submap(const Path& path);

  /// Adds the loop closures to the path's graph and solves it, leaving out those that disagree.
  void close_loops(const Path& path, PoseGraph& graph) const;
  /// The submaps in `map`, from T_map_lidar for every scan.
  std::vector<Submap> submaps(const Path& path, const std::vector<Pose>& poses) const;

 private:
  Pose T_anchor_submap(const Path& path, std::size_t submap) const {
    return path.scan_of(anchors_[submap]).T_odom_lidar.inverse() * finder_.submaps()[submap].pose;
  }

  bool finds_loops_;
  SubmapBuilder builder_;
  std::vector<std::size_t> open_scans_;
  LoopFinder finder_;
  /// Per submap, the scans of its keyframes, and the node that its loop closures act on.
  std::vector<std::vector<std::size_t>> scans_;
  std::vector<std::size_t> anchors_;
};

}  // namespace tharsis::mapping
