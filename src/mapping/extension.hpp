#pragma once

#include <functional>

#include "mapping/glimpse.hpp"
#include "mapping/path.hpp"
#include "mapping/submap_builder.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// Ties a run to a saved map: wherever a localiser has it locked there, and at its two ends. The map does not move.
class Extension {
 public:
  /// The submaps are the map's.
  Extension(const Map& map, std::span<const Submap> saved, const Options::Points& ranges)
      : localizer(map, ranges), saved_(saved) {}

  /// The frame's pose in the map, if that holds it.
  std::optional<Motion> locate(const Frame& frame);
  /// These two are for the path's last scan.
  void link(const Path& path, const Motion& in_map);
  void add(const Path& path, const Keyframe& keyframe);
  /// At a break.
  void end_glimpse();

  /// The run's submaps, from a pose for every scan.
  using SubmapsAt = std::function<std::vector<Submap>(const std::vector<Pose>&)>;
  /// Moves a graph of the path, or of a refined copy, into the map's frame and solves it. Fills in the track's links.
  void join(const Path& path, const SubmapsAt& submaps_at, PoseGraph& graph, OptimizedTrack& track) const;

  Localizer localizer;

 private:
  Glimpse open_glimpse() const;
  /// Links for the glimpses that the localiser has missed.
  void link_ends(const Path& path, const SubmapsAt& submaps_at, PoseGraph& graph) const;

  std::span<const Submap> saved_;
  /// By scan, at most one for each node.
  std::vector<std::pair<std::size_t, Motion>> links_;
  /// The first and the latest.
  std::vector<Glimpse> glimpses_;
  SubmapBuilder builder_;
  /// The scan that it began with, and that one's pose.
  std::pair<std::size_t, Pose> begun_;
  /// One for each node.
  std::vector<Beams> beams_;
};

}  // namespace tharsis::mapping
