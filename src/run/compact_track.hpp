#pragma once

#include <deque>

#include "io/trajectory_file.hpp"
#include "run/pose_pairs.hpp"

namespace tharsis {

/// A trajectory file in under half the memory of a `PoseTrack`, and never twice over while it grows.
class CompactTrack {
 public:
  /// Throws as `read_trajectory` does.
  explicit CompactTrack(const std::filesystem::path& path) {
    warnings_ = io::read_poses(path, [this](std::optional<TimeNs> stamp_ns, const Eigen::Isometry3d& pose) {
      if (stamp_ns) stamps_ns_.push_back(*stamp_ns);
      poses_.push_back({Eigen::Quaterniond(pose.linear()), pose.translation()});
    });
  }

  TrackView view() const {
    TrackView view;
    view.size = poses_.size();
    view.stamps_ns = stamps_ns_;
    view.pose = [this](std::size_t i) { return Eigen::Translation3d(poses_[i].position) * poses_[i].rotation; };
    return view;
  }

  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  struct StoredPose {
    Eigen::Quaternion<double, Eigen::DontAlign> rotation;
    Eigen::Vector3d position;
  };

  std::deque<StoredPose> poses_;
  std::vector<TimeNs> stamps_ns_;
  std::vector<std::string> warnings_;
};

}  // namespace tharsis
