#include "odometry/skew_check.hpp"

#include <algorithm>

namespace tharsis {
namespace {

/// With less skew than this at the typical range, both ways fit alike and it does not matter.
constexpr double kLeastSkewM = 0.08;
/// Evidence is the lead in matches, in units of its counting noise. The map is made of deskewed scans and so leans
/// to skew, which must therefore show much more.
constexpr double kRigidEvidence = 2.5;
constexpr double kSkewedEvidence = 30.0;
constexpr double kMostPerScan = 2.0;
constexpr double kNoisePerScan = 0.1;

}  // namespace

bool SkewCheck::finds_rigid(Tracker& tracker, const Sweep& sweep) {
  if (for_skew_ >= kSkewedEvidence || sweep.rigid() || !sweep.usable()) return false;
  const Spline& spline = tracker.spline();
  const Pose end = spline.pose(sweep.end_s());
  if (displacement_m(end.minus(spline.pose(sweep.start_s())), sweep.typical_range_m) < kLeastSkewM) return false;

  RigidSearch& search = tracker.search();
  const double deskewed = search.sharp_matches(tracker.map(), sweep, tracker.deskewing(), end);
  const double rigid =
      search.sharp_matches(tracker.map(), sweep, SweepMotion::rigid({}), spline.pose(sweep.middle_s()));
  const double lead = std::clamp((rigid - deskewed) / std::sqrt(rigid + deskewed + 10), -kMostPerScan, kMostPerScan);
  for_rigid_ = std::max(for_rigid_ + lead - kNoisePerScan, 0.0);
  for_skew_ = std::max(for_skew_ - lead, 0.0);
  return for_rigid_ >= kRigidEvidence;
}

}  // namespace tharsis
