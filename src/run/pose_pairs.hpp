#pragma once

#include <functional>
#include <span>
#include <vector>

#include "tharsis/evaluation.hpp"

namespace tharsis {

/// A trajectory, however its poses are stored.
struct TrackView {
  TrackView(const PoseTrack& track)  // NOLINT(google-explicit-constructor): a track is usable wherever a view is
      : size(track.poses.size()),
        stamps_ns(track.stamps_ns),
        pose([&track](std::size_t i) { return track.poses[i]; }) {}
  TrackView() = default;

  std::size_t size = 0;
  std::span<const TimeNs> stamps_ns;
  std::function<Eigen::Isometry3d(std::size_t)> pose;
};

struct PosePair {
  /// Of the pose in the estimate.
  std::size_t index = 0;
  Eigen::Isometry3d estimate;
  Eigen::Isometry3d truth;
};

inline Eigen::Isometry3d motion_error(const PosePair& from, const PosePair& to) {
  return (from.truth.inverse() * to.truth).inverse() * (from.estimate.inverse() * to.estimate);
}

/// Pairs poses as `evaluate` describes, and throws as it does. A pair is made when it is asked for, since all of them
/// would take twice the memory of both trajectories.
class PosePairs {
 public:
  PosePairs(TrackView estimate, TrackView truth);

  std::size_t size() const { return covered_.size(); }
  PosePair operator[](std::size_t pair) const;
  /// Keeps the pairs whose `index` passes, if any does.
  void prefer(const std::function<bool(std::size_t)>& is_wanted);

  /// T_truth_estimate: the rigid motion that brings the estimate's positions nearest to the ground truth's.
  Eigen::Isometry3d best_fit() const;

 private:
  std::optional<Eigen::Isometry3d> truth_of(std::size_t index) const;

  TrackView estimate_;
  TrackView truth_;
  /// The ground truth's poses by their stamps, each stamp once. Empty if poses pair by their order.
  std::vector<std::size_t> truth_order_;
  std::vector<std::size_t> covered_;
};

TrajectoryErrors errors_of(const PosePairs& pairs);

}  // namespace tharsis
