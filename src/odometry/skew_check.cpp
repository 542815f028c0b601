#include "odometry/skew_check.hpp"

#include <algorithm>

namespace tharsis {
namespace {

/// With less skew than this at the typical range, both ways fit alike and it does not matter.
constexpr double kLeastSkewM = 0.08;
/// Evidence is the summed logarithm of the ratio of matches. The map is made of deskewed scans and so leans to
/// skew, which must therefore show much more.
constexpr double kRigidEvidence = 0.15;
constexpr double kSkewedEvidence = -2.0;
constexpr double kMostPerScan = 0.1;

}  // namespace

bool SkewCheck::finds_rigid(Tracker& tracker, const Sweep& sweep) {
  if (evidence_ <= kSkewedEvidence || sweep.rigid() || !sweep.usable()) return false;
  const Spline& spline = tracker.spline();
  const Pose end = spline.pose(sweep.end_s());
  if (displacement_m(end.minus(spline.pose(sweep.start_s())), sweep.typical_range_m) < kLeastSkewM) return false;

  RigidSearch& search = tracker.search();
  const double deskewed = search.sharp_matches(tracker.map(), sweep, tracker.deskewing(), end);
  const double rigid = search.sharp_matches(tracker.map(), sweep, SweepMotion::rigid({}), spline.pose(sweep.middle_s()));
  const double step = std::clamp(std::log((rigid + 10) / (deskewed + 10)), -kMostPerScan, kMostPerScan);
  evidence_ += step;
  // Early scans share the first map's skew, right or wrong, so a lead for skew is forgiven when the tide turns.
  if (step > 0) evidence_ = std::max(evidence_, step);
  return evidence_ >= kRigidEvidence;
}

}  // namespace tharsis
