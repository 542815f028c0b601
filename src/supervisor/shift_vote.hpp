#pragma once

#include <span>
#include <vector>

#include "surfel/local_map.hpp"

namespace tharsis {

/// Finds the shifts that would put many points on map surfels: each pair of a point and a surfel votes for its own.
class ShiftVote {
 public:
  struct Winner {
    Eigen::Vector3d shift;
    /// The share of the points that voted for it.
    double share = 0;
  };

  /// Uses the surfels of `level` and the next.
  ShiftVote(const LocalMap& map, int level, double radius_m);

  /// The most popular shifts that are not each other's neighbours. Points are relative to the map's origin.
  std::vector<Winner> winners(std::span<const Eigen::Vector3f> points, std::size_t count);

 private:
  struct Target {
    Eigen::Vector3f mean;
    /// Zero unless it is a plane.
    Eigen::Vector3f normal;
  };
  struct Bin {
    Eigen::Vector3f sum = Eigen::Vector3f::Zero();
    int votes = 0;
    int last_voter = -1;
  };

  void cast_votes(const Eigen::Vector3f& point, int voter);

  float radius_m_;
  float bin_m_;
  /// Bins from the middle to the edge, and across.
  int reach_;
  std::size_t side_;
  /// Ordered by x.
  std::vector<Target> targets_;
  std::vector<Bin> bins_;
};

}  // namespace tharsis
