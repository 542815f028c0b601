#pragma once

#include "odometry/tracker.hpp"

namespace tharsis {

/// Some clouds have been deskewed but keep their point times. They fit the map better as they are than deskewed again.
class SkewCheck {
 public:
  explicit SkewCheck(const Options& options) : options_(options) {}

  /// A sensor that starts in motion has no unbiased map yet, so each way gets a small map of its own: of two early
  /// sweeps, tried on two late ones. `middles` are the sweeps' poses.
  bool starts_rigid(RigidSearch& search, std::span<const Sweep> sweeps, std::span<const TimedPose> middles) const;

  /// Looks at the sweep that was tracked last, until the answer is clear. True once the clouds prove to be rigid.
  bool finds_rigid(Tracker& tracker, const Sweep& sweep);

 private:
  Options options_;
  std::optional<TimedPose> last_middle_;
  double for_rigid_ = 0;
  double for_skew_ = 0;
};

}  // namespace tharsis
