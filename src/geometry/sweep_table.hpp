#pragma once

#include <algorithm>

#include "geometry/sweep_motion.hpp"

namespace tharsis {

/// A sweep's motion as matrices to interpolate, for code that moves points one by one.
class SweepTable {
 public:
  explicit SweepTable(const SweepMotion& motion) : motion_(motion) {
    for (int i = 0; i <= kSteps; ++i) {
      const float phase = 2.F * static_cast<float>(i) / kSteps - 1;
      const float time_s = motion.terms == 1 ? motion.middle_s : motion.middle_s + phase / motion.phase_per_s;
      table_[i] = motion.pose(time_s).isometry().affine().cast<float>();
    }
  }

  /// The time must be finite. Outside the sweep, its nearer end counts.
  Eigen::Matrix<float, 3, 4> at(float time_s) const {
    const float place = (std::clamp(motion_.phase(time_s), -1.F, 1.F) + 1) / 2 * kSteps;
    const int step = std::min(static_cast<int>(place), kSteps - 1);
    return table_[step] + (table_[step + 1] - table_[step]) * (place - static_cast<float>(step));
  }

 private:
  static constexpr int kSteps = 64;

  SweepMotion motion_;
  std::array<Eigen::Matrix<float, 3, 4>, kSteps + 1> table_;
};

}  // namespace tharsis
