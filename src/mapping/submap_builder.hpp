#pragma once

#include "geometry/pose.hpp"
#include "mapping/cells.hpp"
#include "mapping/keyframe.hpp"

namespace tharsis::mapping {

/// Gathers keyframes into a submap.
class SubmapBuilder {
 public:
  /// Whether a scan from there would add anything: a sensor at rest sees the same again and again.
  bool wants(const Pose& T_odom_lidar) const;
  void add(const Keyframe& keyframe, const Pose& T_odom_lidar);

  int keyframes() const { return keyframes_; }
  /// The path's length as a share of a full submap's.
  double fullness() const;

  /// There must be a keyframe.
  Submap build() const;
  void clear();

 private:
  void begin(const Keyframe& keyframe, const Pose& T_odom_lidar);

  Pose T_odom_submap_;
  Pose T_odom_last_;
  float finest_cell_m_ = 0;
  double range_sum_m_ = 0;
  int keyframes_ = 0;
  std::vector<Eigen::Vector3f> path_;
  /// Each point is in one of the two: far ones are too sparse for the finest cells.
  std::array<Voxels<Cell>, 2> cells_;
};

}  // namespace tharsis::mapping
