#pragma once

#include <span>

#include "geometry/pose.hpp"
#include "mapping/spool.hpp"
#include "sensors/sweep.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// Keeps the rays of a few scans a second on the disk, and casts them into a grid once their poses are known.
class Occupancy {
 public:
  /// Throws std::invalid_argument for bad options.
  Occupancy(const GridOptions& options, const Options::Points& ranges);

  /// Where the rays end, in the LiDAR's frame; none if the last that were added are recent. The scan may be empty.
  std::vector<Eigen::Vector3f> rays_of(const Frame& frame, const ScanView& scan) const;
  /// `scan` numbers the pose in `cast`.
  void add(std::size_t scan, TimeNs stamp_ns, const std::vector<Eigen::Vector3f>& rays);

  /// With a pose for every scan, in a frame whose z is up. Throws InputError.
  OccupancyGrid cast(std::span<const Pose> T_grid_lidar) const;

 private:
  bool is_due(TimeNs stamp_ns) const;

  struct View {
    std::size_t scan;
    TimeNs stamp_ns;
    Spool::Ticket rays;
  };

  GridOptions options_;
  Options::Points ranges_;
  Spool spool_;
  std::vector<View> views_;
};

}  // namespace tharsis::mapping
