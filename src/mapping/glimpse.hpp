#pragma once

#include "mapping/place_search.hpp"

// A run may touch a saved map only with its first or last steps, too briefly for a localiser to tell one corridor
// from the next. Once the run is over, the rest of it can: from a wrong place, it would have contradicted the map.

namespace tharsis::mapping {

/// A short submap, whose pose is relative to the LiDAR at one of its scans.
struct Glimpse {
  std::size_t scan = 0;
  Submap submap;
};

/// A few hundred of a scan's points.
struct Beams {
  std::size_t scan = 0;
  std::vector<Eigen::Vector3f> points;
};

/// In a frame of its own.
struct FinishedRun {
  /// The LiDAR's, for every scan.
  std::span<const Pose> poses;
  std::span<const Submap> submaps;
  std::span<const Beams> beams;
};

/// Whether the map refutes the beams of a scan, within the travel from this one over which the odometry is sure.
bool passes_through_walls(std::span<const Submap> saved, PlaceSearch& search, const Pose& T_map_run, std::size_t scan,
                          const FinishedRun& run);
/// Where the run would have followed the map's path, it saw a place that has changed or only looks like that one.
bool finds_another_place(PlaceSearch& search, const Pose& T_map_run, const FinishedRun& run);

/// The glimpse's pose in the map, if one place fits as if unchanged and the rest of the run rules out its rivals.
std::optional<Pose> place_in_hindsight(std::span<const Submap> saved, const Glimpse& glimpse, const FinishedRun& run);

}  // namespace tharsis::mapping
