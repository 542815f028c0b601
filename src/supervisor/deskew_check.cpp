#include "supervisor/deskew_check.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/statistics.hpp"
#include "estimator/keyframes.hpp"
#include "supervisor/excess_skew.hpp"

namespace tharsis {
namespace {

/// With less skew than this at the typical range, both ways fit alike and it does not matter.
constexpr double kLeastSkewM = kNormalGate * kRangeNoiseM;

/// Leads in matches are in units of their counting noise.
constexpr double kStartLead = 2.0;
constexpr double kNoiseOfLead = 0.15;
/// The map, the pose and the robust kernel absorb the rest, so deskewing twice shows as about this excess.
constexpr double kExcessOfRigid = 0.15;

/// In the sensor's axes at `at`.
Vector6d velocity_between(const TimedPose& from, const TimedPose& at, const TimedPose& to) {
  const Pose T_at_odom = at.pose.inverse();
  return ((T_at_odom * to.pose).minus({}) - (T_at_odom * from.pose).minus({})) / (to.time_s - from.time_s);
}

SweepMotion steady_motion(const Sweep& sweep, const Pose& middle, const Vector6d& velocity) {
  return SweepMotion::fit(sweep.first_s, sweep.last_s, [&](double time_s) {
    return middle * Pose().plus(velocity * (sweep.stamp_s + time_s - sweep.middle_s()));
  });
}

double lead_of(double rigid, double deskewed) { return (rigid - deskewed) / std::sqrt(rigid + deskewed + 10); }

double lead_in_matches(RigidSearch& search, const LocalMap& map, const Sweep& sweep, const SweepMotion& deskewing,
                       const Pose& middle, const Vector6d& velocity) {
  const auto matches = [&](const SweepMotion& motion) { return search.sharp_matches(map, sweep, motion, middle); };
  const double rigid = matches(SweepMotion::rigid({}));
  const double lead = lead_of(rigid, matches(deskewing));
  // A draw may mean that the spline has learnt to pause during each sweep, so the motion between sweeps is tried too.
  return lead > -kNoiseOfLead ? lead_of(rigid, matches(steady_motion(sweep, {}, velocity))) : lead;
}

}  // namespace

bool skew_matters(const Sweep& sweep, const Vector6d& velocity) {
  return displacement_m(velocity * (sweep.last_s - sweep.first_s), sweep.typical_range_m) >= kLeastSkewM;
}

bool DeskewCheck::starts_rigid(RigidSearch& search, std::span<const Measured> scans,
                               std::span<const TimedPose> middles) const {
  const std::size_t count = scans.size();
  if (count < 5 || middles.size() != count || scans.back().sweep->rigid()) return false;
  const auto velocity = [&](std::size_t i) { return velocity_between(middles[i - 1], middles[i], middles[i + 1]); };
  if (!velocity(1).allFinite() || !skew_matters(*scans[1].sweep, velocity(1))) return false;

  LocalMap map(options_.map, options_.surfels);
  Keyframes keyframes(options_.map);
  const auto matches = [&](double skew) {
    map.clear();
    for (const std::size_t i : {1, 2}) {
      const Pose& pose = middles[i].pose;
      const SweepMotion motion = steady_motion(*scans[i].sweep, {.rotation = pose.rotation}, skew * velocity(i));
      keyframes.insert({scans[i].sweep, pose, motion}, map);
    }
    double sum = 0;
    for (const std::size_t i : {count - 3, count - 2}) {
      const Sweep& sweep = *scans[i].sweep;
      sum += search.sharp_matches(map, sweep, steady_motion(sweep, {}, skew * velocity(i)), middles[i].pose);
    }
    return sum;
  };
  return lead_of(matches(0), matches(1)) >= kStartLead;
}

bool DeskewCheck::finds_rigid(RigidSearch& search, const LocalMap& map, const Estimator& estimator,
                              const State& state) {
  const Sweep& sweep = *state.newest.sweep;
  if ((matches_.skewed() && residuals_.skewed()) || sweep.rigid() || !sweep.usable()) return false;
  const TimedPose middle{sweep.middle_s(), state.trajectory.spline.pose(sweep.middle_s())};
  const std::optional<TimedPose> last = std::exchange(last_middle_, middle);
  if (!last || !(middle.time_s > last->time_s) || middle.time_s - last->time_s > kMemoryS / 2) return false;
  const Vector6d velocity = velocity_between(*last, middle, middle);
  // Half of the speed that matters gives a scan's notice.
  reads_residuals_ = skew_matters(sweep, 2 * velocity);
  if (!skew_matters(sweep, velocity)) return false;

  // While nothing speaks for rigid clouds, a few looks a second will do.
  const bool due = matches_.for_rigid > 0 || suspects_rigid() || has_passed(matched_s_, middle.time_s, kMemoryS / 4);
  if (!matches_.skewed() && middle.time_s > kMemoryS && due) {
    matched_s_ = middle.time_s;
    const SweepMotion deskewing = SweepMotion::fit(sweep.first_s, sweep.last_s, [&](double time_s) {
      return middle.pose.inverse() * estimator.pose_of(state, state.newest, time_s);
    });
    matches_.add(lead_in_matches(search, map, sweep, deskewing, middle.pose, velocity), kNoiseOfLead);
  }
  if (!residuals_.skewed()) {
    const ExcessSkew excess = excess_skew(map, sweep, estimator.motion_of(state, state.newest, map.origin()), velocity);
    residuals_.add(kExcessOfRigid * (excess.weighted - excess.information * kExcessOfRigid / 2));
  }
  return matches_.rigid() || residuals_.rigid();
}

void DeskewCheck::Evidence::add(double lead, double noise) {
  if (!std::isfinite(lead)) return;
  lead = std::clamp(lead, -most_per_scan, most_per_scan);
  for_rigid = std::max(for_rigid + lead - noise, 0.0);
  for_skew = std::max(for_skew - lead, 0.0);
}

}  // namespace tharsis
