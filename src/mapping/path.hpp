#pragma once

#include <optional>
#include <vector>

#include "mapping/breaks.hpp"
#include "mapping/pose_graph.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis::mapping {

/// The covariance of the odometry's motion between two stamps. `blind_s` of that time had no scan that fitted.
Matrix6d odometry_covariance(const Frame& frame, TimeNs from_ns, TimeNs to_ns, double travel_m, double blind_s);

/// The odometry's pose for every scan, with a node of the pose graph at some of them.
class Path {
 public:
  struct Scan {
    TimeNs stamp_ns = 0;
    Pose T_odom_lidar;
    /// The last one up to here.
    std::size_t node = 0;
  };

  /// Returns whether the scan lies at a break. A node is then due, and starts a new section.
  bool add(const Estimate& estimate);
  /// Makes the last scan, whose frame this is, a node if one is due.
  void add_node_if_due(const Frame& frame);

  const std::vector<Scan>& scans() const { return scans_; }
  const Scan& scan_of(std::size_t node) const { return scans_[node_scans_[node]]; }
  /// The first node of each stretch without a break.
  const std::vector<std::size_t>& sections() const { return sections_; }
  /// By odometry, towards a node that is not earlier.
  Motion between(std::size_t from_node, std::size_t to_node) const;

  /// The nodes, their odometry and their gravity.
  const PoseGraph& graph() const { return graph_; }
  /// T_map_lidar for every scan: each follows the nodes before and after it, within its section.
  std::vector<Pose> corrected(const std::vector<Pose>& nodes) const;
  /// The one that is nearest in the order of the scans, within the section.
  std::size_t nearest_node(std::size_t scan) const;
  /// As if the odometry had given these poses, with the same covariances.
  Path moved_to(const std::vector<Pose>& poses) const;

  /// In `map`, with the nodes at these poses: by gravity, or else by the floors and walls.
  Eigen::Vector3d up(const std::vector<Pose>& nodes) const;

 private:
  bool ends_section(std::size_t node) const;

  std::vector<Scan> scans_;
  std::vector<std::size_t> node_scans_;
  PoseGraph graph_;
  std::vector<std::size_t> sections_{0};
  /// In their nodes' frames.
  std::vector<std::pair<std::size_t, Eigen::Vector3f>> normals_;
  Breaks breaks_;
  /// Since the last node.
  double blind_s_ = 0;
  bool broken_ = false;
};

}  // namespace tharsis::mapping
