#pragma once

#include "estimator/uncertainty.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis {

struct Frame::Data {
  Estimate estimate;
  /// Null before the first usable scan, and for one that was skipped.
  std::shared_ptr<const Sweep> sweep;
  std::shared_ptr<const Scan> joined{};
  /// Takes the scan's points to the LiDAR's frame at the sweep's end.
  SweepMotion deskewing = SweepMotion::rigid({});
  std::shared_ptr<const std::vector<Estimate>> revised_start;
  Uncertainty uncertainty;
  /// The estimate's stamp on the engine's clock.
  double time_s = 0;
  std::optional<Eigen::Quaterniond> R_level_odom;
  bool revokes_last = false;
};

}  // namespace tharsis
