#pragma once

#include <vector>

#include "mapping/path.hpp"
#include "mapping/planes.hpp"
#include "mapping/spool.hpp"

namespace tharsis::mapping {

/// Every scan's points, on a chain of poses through each sweep from its start to its end. A point moves with the
/// two knots around its time, so the odometry's deskewing is corrected, not replaced.
class Sweeps {
 public:
  /// Each pose is the LiDAR's.
  using Knots = std::vector<Pose>;

  /// Takes every scan of the path, once it is the path's last. `estimate` may have been revised since the frame.
  void add(const Path& path, const Frame& frame, const Estimate& estimate, bool after_break, bool with_points);

  /// From the pose at each scan's stamp.
  Knots knots_at(const std::vector<Pose>& T_map_lidar) const;
  /// The pose at each scan's stamp.
  std::vector<Pose> ends(const Knots& knots) const;
  /// For each scan, the one pose that best places its points as the odometry deskewed them.
  std::vector<Pose> bodies(const Knots& knots) const;
  /// Moves each scan's knots as one, so that it ends at the given pose.
  void move(Knots& knots, const std::vector<Pose>& T_map_lidar) const;

  /// The knots, and the odometry's motion from each to the next.
  PoseGraph graph(Knots knots) const;
  /// The median over the scans of their typical range, or 0.
  float range_m() const;
  std::size_t size() const { return sweeps_.size(); }

  struct Placed {
    /// The points are relative to its corner.
    Eigen::Vector3i base;
    Eigen::Vector3f sensor;
    /// The sensor's z.
    Eigen::Vector3f up;
    std::vector<Eigen::Vector3f> points;
    /// Each point's time, counted in knots from `first_knot`.
    std::vector<float> phases;
    std::vector<std::uint16_t> beams;
    std::size_t first_knot = 0;
    std::size_t knots = 0;
  };
  void place(std::size_t scan, const Knots& knots, const Planes& planes, Placed& placed) const;

 private:
  struct Sweep {
    /// It is the last sweep's end if there is no pause between them.
    std::size_t first_knot = 0;
    /// As the points were deskewed. The last is the identity, and a rigid scan has no other.
    std::vector<Pose> T_end_knot;
    Spool::Ticket points;

    std::size_t last_knot() const { return first_knot + T_end_knot.size() - 1; }
  };

  /// The knots that it does not share with the one before start here.
  std::size_t first_own_knot(std::size_t scan) const { return scan == 0 ? 0 : sweeps_[scan - 1].last_knot() + 1; }

  Spool spool_;
  std::vector<Sweep> sweeps_;
  std::vector<PoseGraph::Edge> edges_;
  std::vector<float> ranges_m_;
};

}  // namespace tharsis::mapping
