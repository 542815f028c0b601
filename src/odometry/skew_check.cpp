#include "odometry/skew_check.hpp"

#include <algorithm>
#include <utility>

namespace tharsis {
namespace {

/// With less skew than this at the typical range, both ways fit alike and it does not matter.
constexpr double kLeastSkewM = 0.08;
/// Evidence is the lead in matches, in units of its counting noise. The map is made of deskewed scans and so leans
/// to skew, which must therefore show much more.
constexpr double kRigidEvidence = 3.0;
constexpr double kSkewedEvidence = 30.0;
constexpr double kMostPerScan = 2.0;
constexpr double kNoisePerScan = 0.15;
constexpr double kLongestStepS = 0.5;

constexpr double kStartEvidence = 2.0;

/// In the sensor's axes at `at`.
Vector6d velocity_between(const TimedPose& from, const TimedPose& at, const TimedPose& to) {
  const Pose T_at_odom = at.pose.inverse();
  return ((T_at_odom * to.pose).minus({}) - (T_at_odom * from.pose).minus({})) / (to.time_s - from.time_s);
}

bool skew_matters(const Sweep& sweep, const Vector6d& velocity) {
  return displacement_m(velocity * (sweep.last_s - sweep.first_s), sweep.typical_range_m) >= kLeastSkewM;
}

SweepMotion steady_motion(const Sweep& sweep, const Pose& middle, const Vector6d& velocity) {
  return SweepMotion::fit(sweep.first_s, sweep.last_s, [&](double time_s) {
    return middle * Pose().plus(velocity * (sweep.stamp_s + time_s - sweep.middle_s()));
  });
}

double lead_of(double rigid, double deskewed) { return (rigid - deskewed) / std::sqrt(rigid + deskewed + 10); }

}  // namespace

bool SkewCheck::starts_rigid(RigidSearch& search, std::span<const Sweep> sweeps,
                             std::span<const TimedPose> middles) const {
  const std::size_t count = sweeps.size();
  if (count < 5 || middles.size() != count || sweeps.back().rigid()) return false;
  const auto velocity = [&](std::size_t i) { return velocity_between(middles[i - 1], middles[i], middles[i + 1]); };
  if (!velocity(1).allFinite() || !skew_matters(sweeps[1], velocity(1))) return false;

  LocalMap map(options_.map, options_.surfels);
  Keyframes keyframes(options_.map);
  const auto matches = [&](double skew) {
    map.clear();
    map.follow(middles[1].pose.position);
    for (const std::size_t i : {1, 2}) {
      const Pose& pose = middles[i].pose;
      keyframes.insert(sweeps[i], steady_motion(sweeps[i], map.local(pose), skew * velocity(i)), pose, map);
    }
    double sum = 0;
    for (const std::size_t i : {count - 3, count - 2}) {
      sum += search.sharp_matches(map, sweeps[i], steady_motion(sweeps[i], {}, skew * velocity(i)), middles[i].pose);
    }
    return sum;
  };
  return lead_of(matches(0), matches(1)) >= kStartEvidence;
}

bool SkewCheck::finds_rigid(Tracker& tracker, const Sweep& sweep) {
  if (for_skew_ >= kSkewedEvidence || sweep.rigid() || !sweep.usable()) return false;
  const Spline& spline = tracker.spline();
  const TimedPose middle{sweep.middle_s(), spline.pose(sweep.middle_s())};
  const std::optional<TimedPose> last = std::exchange(last_middle_, middle);
  if (!last || !(middle.time_s > last->time_s) || middle.time_s - last->time_s > kLongestStepS) return false;
  const Vector6d velocity = velocity_between(*last, middle, middle);
  if (!skew_matters(sweep, velocity)) return false;

  const double rigid = tracker.search().sharp_matches(tracker.map(), sweep, SweepMotion::rigid({}), middle.pose);
  const auto lead_over = [&](const SweepMotion& motion, const Pose& pose) {
    const double deskewed = tracker.search().sharp_matches(tracker.map(), sweep, motion, pose);
    return std::clamp(lead_of(rigid, deskewed), -kMostPerScan, kMostPerScan);
  };
  double lead = lead_over(tracker.deskewing(), spline.pose(sweep.end_s()));
  // A draw may mean that the spline has learnt to pause during each sweep, so the motion between sweeps is tried too.
  if (lead > -kNoisePerScan) lead = lead_over(steady_motion(sweep, {}, velocity), middle.pose);
  for_rigid_ = std::max(for_rigid_ + lead - kNoisePerScan, 0.0);
  for_skew_ = std::max(for_skew_ - lead, 0.0);
  return for_rigid_ >= kRigidEvidence;
}

}  // namespace tharsis
