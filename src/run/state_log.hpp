#pragma once

#include <optional>
#include <set>
#include <span>
#include <vector>

#include "tharsis/odometry.hpp"

namespace tharsis {

/// Gathers the state at each IMU sample as it was known at that time: from the last scan that ended before it.
class StateLog {
 public:
  void add_samples(std::span<const ImuSample> samples);

  /// Before the odometry gets the scan that ends at `end_ns`, and once more after the last scan.
  void advance(TimeNs end_ns, const Odometry& odometry);

  /// What the odometry has made of the stamp of that scan.
  enum class Stamp { kInOrder, kSkipped, kRevokesLast, kClockJump };
  /// After the scan. `T_shown_odom` leads into a saved map, and holds until the next one.
  void settle(Stamp stamp, TimeNs estimate_ns, const Eigen::Isometry3d& T_shown_odom);

  /// For the base frame, which `T_fixed_odom` then moves.
  std::vector<InertialState> take(const Eigen::Isometry3d& T_base_lidar, const Eigen::Isometry3d& T_fixed_odom);

 private:
  /// The states after the first `count` go, and their samples wait again.
  void take_back(std::size_t count);

  std::set<TimeNs> pending_ns_;
  std::vector<InertialState> states_;
  /// The IMU's own stamp for each of `states_`.
  std::vector<TimeNs> samples_ns_;
  /// Those before the last `advance`.
  std::size_t settled_ = 0;
  /// No state is given up to this time: one has been, or it lies before the first scan.
  std::optional<TimeNs> covered_ns_;
  Eigen::Isometry3d T_shown_odom_ = Eigen::Isometry3d::Identity();
};

}  // namespace tharsis
