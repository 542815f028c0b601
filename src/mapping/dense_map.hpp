#pragma once

#include <span>

#include "geometry/pose.hpp"
#include "mapping/spool.hpp"
#include "mapping/voxels.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// The best poses are known only at the end. Until then, short stretches of the recording wait on the disk,
/// downsampled.
class DenseMap {
 public:
  /// With `scan_by_scan`, each scan is a stretch of its own, for poses that are corrected one by one.
  DenseMap(double voxel_m, bool keeps_moving, bool scan_by_scan)
      : voxel_m_(voxel_m), keeps_moving_(keeps_moving), scan_by_scan_(scan_by_scan) {}

  /// `scan` numbers the pose in `assemble`. The points are finite and in the LiDAR's frame.
  void add(std::size_t scan, const Pose& T_odom_lidar, const Cloud& points);
  /// The scans of a stretch move as one, so it must end at a break.
  void end_stretch();
  /// With T_map_lidar for every scan.
  Cloud assemble(std::span<const Pose> poses);

  /// The points of a voxel.
  struct Mean {
    void add(const Mean& other) {
      count += other.count;
      const float share = other.count / count;
      position += share * (other.position - position);
      intensity += share * (other.intensity - intensity);
    }

    Eigen::Vector3f position = Eigen::Vector3f::Zero();
    float intensity = 0;
    float count = 0;
  };

 private:
  struct Stretch {
    std::size_t scan;
    Pose T_lidar_stretch;
    Spool::Ticket means;
  };

  struct View {
    std::size_t scan;
    int first_row;
    Spool::Ticket ranges;
  };

  std::vector<Mean> merge(std::span<const Pose> poses) const;
  void remove_moving(std::span<const Pose> poses, std::vector<Mean>& means) const;

  double voxel_m_;
  bool keeps_moving_;
  bool scan_by_scan_;
  bool has_intensities_ = false;
  Spool spool_;
  std::vector<Stretch> stretches_;
  std::vector<View> views_;

  Pose T_odom_stretch_;
  std::vector<std::pair<std::size_t, Pose>> open_scans_;
  Voxels<Mean> open_;
};

}  // namespace tharsis::mapping
