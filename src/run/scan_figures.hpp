#pragma once

#include <cmath>

#include "tharsis/odometry.hpp"

namespace tharsis {

/// What a run keeps of each scan, for the verdict and the report.
struct ScanFigures {
  ScanFigures(const Estimate& estimate, double scan_ms, bool is_locked = false)
      : speed_m_s(static_cast<float>(estimate.twist.head<3>().norm())),
        sigma_m(static_cast<float>(std::sqrt(estimate.covariance.topLeftCorner<3, 3>().trace()))),
        ms(static_cast<float>(scan_ms)),
        status(estimate.status),
        reason(estimate.reason),
        locked(is_locked) {}

  float speed_m_s;
  /// The root of the position covariance's trace.
  float sigma_m;
  float ms;
  Status status;
  Reason reason;
  /// A saved map held the pose.
  bool locked;
};

}  // namespace tharsis
