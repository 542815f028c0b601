#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "surfel/local_map.hpp"

namespace tharsis {

/// How likely a pose is before the cloud is looked at, up to a factor. Empty if all are alike.
using PosePrior = std::function<double(const Pose&)>;

/// What stands upright in the map, seen from above. It tries a cloud at every heading and position in a fixed time, by
/// correlation (Olson, ICRA 2009).
class FloorPlan {
 public:
  /// Positions are tried up to this many cells from the centre.
  static constexpr int kReach = 15;

  /// Of the surfels of `level` and the next, around `centre` in the map's frame. The vertical is the common direction
  /// of their normals that is nearest to the z of `centre`.
  FloorPlan(const LocalMap& map, int level, const Pose& centre, double radius_m);

  /// The poses within `turn_rad` of the centre's heading where most points meet the plan, and as many where that count
  /// stands out most from its surroundings: along a street, the walls drown what faces the way.
  std::vector<Pose> peaks(std::span<const Eigen::Vector3f> points, double turn_rad, double range_m,
                          const PosePrior& prior, std::size_t count) const;

 private:
  /// In cells, from the centre and in the plan's axes.
  std::vector<Eigen::Vector3f> upright_points(std::span<const Eigen::Vector3f> points) const;
  void mark(const Eigen::Vector3f& place, float half_height);

  Pose centre_;
  float cell_m_;
  int reach_;
  Eigen::Quaterniond R_map_plan_;
  /// A bit for each of eight layers, which repeat upwards.
  std::vector<std::uint8_t> cells_;
};

}  // namespace tharsis
