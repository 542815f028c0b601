#pragma once

#include <vector>

#include "mapping/place_search.hpp"

namespace tharsis::mapping {

/// Whether a place that nothing else vouches for may be claimed. That the map has no rival to it proves little, since
/// the sensor may be outside the map: all corners of a corridor agree in nine columns of ten. But those columns are
/// only four walls. So the place must either fit as a whole, or agree in more separate things than a building
/// repeats. These add up for as long as the searches agree.
class Corroboration {
 public:
  /// Takes each place that a search finds, with the map's nearest submap.
  bool suffices(const Submap& query, const Pose& T_map_query, const SubmapIndex& nearest, const Share& overlap);

 private:
  /// A wall, however long, or what fills a column. In `odom`.
  struct Thing {
    bool holds(const Eigen::Vector3d& point, double cell_m) const;

    Eigen::Vector3d position;
    /// A wall's normal, or else up.
    Eigen::Vector3d axis;
    bool is_wall = false;
  };

  std::vector<Thing> things_;
  /// Of the last search.
  Pose T_odom_query_;
  Pose T_map_query_;
};

}  // namespace tharsis::mapping
