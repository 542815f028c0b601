#pragma once

#include <vector>

#include "mapping/block_system.hpp"
#include "mapping/motion.hpp"

namespace tharsis::mapping {

/// Poses in `map`, and that frame's pose in a world whose z points up. The first pose is fixed, unless there are links.
struct PoseGraph {
  struct Edge {
    std::size_t from = 0;
    std::size_t to = 0;
    Motion motion;
  };

  /// A node's pose, as measured in a saved map.
  struct Link {
    std::size_t node = 0;
    Motion in_map;
  };

  /// Up, as measured in a node's frame.
  struct Gravity {
    std::size_t node = 0;
    Eigen::Vector3d up;
    double deviation_rad = 0;
  };

  /// A point that moves with a node, and where it was measured in the world.
  struct Fix {
    std::size_t node = 0;
    Eigen::Vector3d p_node;
    Eigen::Vector3d p_world;
    /// Turns an error into standard deviations.
    Eigen::Matrix3d whitening;
    /// The part of an independent measurement that it counts as.
    double share = 1;
  };

  /// In standard deviations.
  double error_of(const Edge& edge) const;
  double error_of(const Fix& fix) const {
    return (fix.whitening * (T_world_map * (nodes[fix.node] * fix.p_node) - fix.p_world)).norm();
  }

  /// Over the nodes, and then the world.
  BlockSystem linearize() const;
  /// Its part from the odometry.
  void add_odometry(BlockSystem& system) const;
  void move(const Eigen::VectorXd& step);
  /// Moves `nodes` and `T_world_map` to the optimum. If the solver fails they stay as they are, and it returns false.
  bool solve();

  std::vector<Pose> nodes;
  Pose T_world_map;
  std::vector<Edge> odometry;
  std::vector<Edge> loops;
  std::vector<Link> links;
  std::vector<Gravity> gravity;
  std::vector<Fix> fixes;
  /// A factor on the odometry's covariances.
  double odometry_slack = 1;
  /// A fix that is off by more standard deviations than this loses its weight.
  double fix_reach = 3;
};

}  // namespace tharsis::mapping
