#pragma once

#include "estimator/estimator.hpp"
#include "estimator/keyframes.hpp"

namespace tharsis {

/// Refines the other LiDARs' extrinsics. The local map cannot tell them, since it holds their own points wherever the
/// extrinsics put those, and wrong ones bend the poses too. So a few times a second the first LiDAR is tracked in a map
/// of its own, and the others are registered against that. The views need not overlap at any one time.
class LidarCalibration {
 public:
  LidarCalibration() : map_(Options().map, Options().surfels), keyframes_(Options().map) {}

  void add_lidar(const Pose& given);
  /// For a scan whose pose is sound. If it refutes extrinsics, they are replaced in `lidars`, and it returns the sweep
  /// with the new ones. The local map must begin anew from that: else its old points would draw the pose along.
  std::shared_ptr<const Sweep> observe(const State& state, const Estimator& estimator, OtherLidars& lidars,
                                       Findings& findings);
  /// The pose has been lost or has jumped, so the map no longer fits it.
  void forget_map() { map_.clear(); }

  /// Extrinsics that are right are worth more than an estimate, so they stay until the scans refute them.
  const Pose& T_lidar_other(int lidar) const {
    return lidars_[lidar].refuted ? lidars_[lidar].estimate.pose : lidars_[lidar].given;
  }
  bool observed(int lidar) const;

 private:
  struct Uncertain {
    Pose pose;
    Matrix6d covariance = Matrix6d::Zero();
    /// At the last look.
    Degeneracy degeneracy{};
  };
  struct Lidar {
    Pose given;
    Uncertain estimate;
    bool refuted = false;
  };
  using Points = std::vector<Eigen::Vector3f>;

  void track_first(const Pose& T_odom_lidar, const Sweep& sweep, const Points& points);
  void update(Uncertain& estimate, const Pose& T_map_parent, const Matrix6d& shared, const Sweep& sweep,
              const Points& points);

  std::vector<Lidar> lidars_;
  LocalMap map_;
  Keyframes keyframes_;
  Slice slice_;
  /// The first LiDAR at the last look, in this map and in `odom`.
  Uncertain first_;
  Pose T_odom_first_;
  double next_look_s_ = 0;
};

}  // namespace tharsis
