#pragma once

#include <optional>
#include <vector>

#include "mapping/pose_graph.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis::mapping {

/// The covariance of the odometry's motion between two stamps. `blind_s` of that time had no scan that fitted.
Matrix6d odometry_covariance(const Odometry& odometry, TimeNs from_ns, TimeNs to_ns, double travel_m, double blind_s);

/// Seconds from one stamp to another, without overflow.
inline double seconds_between(TimeNs from_ns, TimeNs to_ns) {
  return static_cast<double>(static_cast<long double>(to_ns) - static_cast<long double>(from_ns)) * 1e-9;
}

/// The odometry's pose for every scan, with a node of the pose graph at some of them.
class Path {
 public:
  struct Scan {
    TimeNs stamp_ns = 0;
    Pose T_odom_lidar;
    /// The last one up to here.
    std::size_t node = 0;
  };

  void add(const Estimate& estimate);
  /// Makes the last scan a node if one is due. The odometry must have taken no scan since.
  void add_node_if_due(const Odometry& odometry, const std::optional<Eigen::Vector3d>& up);

  const std::vector<Scan>& scans() const { return scans_; }
  const Scan& scan_of(std::size_t node) const { return scans_[node_scans_[node]]; }
  /// By odometry, towards a node that is not earlier.
  Motion between(std::size_t from_node, std::size_t to_node) const;

  /// The nodes, their odometry and their gravity.
  const PoseGraph& graph() const { return graph_; }
  /// T_map_lidar for every scan: each follows the nodes before and after it.
  std::vector<Pose> corrected(const std::vector<Pose>& nodes) const;

 private:
  std::vector<Scan> scans_;
  std::vector<std::size_t> node_scans_;
  PoseGraph graph_;
  /// Since the last node.
  double blind_s_ = 0;
};

}  // namespace tharsis::mapping
