#include "supervisor/initialization.hpp"

#include <algorithm>
#include <array>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// A racing drone's yaw, in rad/s.
constexpr double kTopTurnRate = 4.5;

}  // namespace

Guess StartMotion::guess(const Sweep& first) const {
  const auto from_middle = [motion = *this, middle_s = first.middle_s()](double time_s) {
    const double since_s = time_s - middle_s;
    return Pose().plus((motion.velocity + motion.acceleration * since_s / 2) * since_s);
  };
  return [from_middle, T_odom_middle = from_middle(first.end_s()).inverse()](double time_s) {
    return T_odom_middle * from_middle(time_s);
  };
}

StartMotion search_start_motion(RigidSearch& search, const LocalMap& map, const Sweep& later, double elapsed_s) {
  const double search_s = std::min(elapsed_s, kMemoryS);
  search.set_cloud(later.points, SweepMotion::rigid({}), later.typical_range_m, map);
  const std::array<Pose, 1> at_rest{};
  const Pose moved = search.search(map, at_rest, kTopSpeed * search_s, kTopTurnRate * search_s).best.front();
  // Over grass or along a bare wall, the search finds only noise. Within a cell, tracking will tell.
  const bool far = displacement_m(moved.minus({}), later.typical_range_m) > later.least_cell_m;
  if (far && search.lead(map, moved, {}) < kNormalGate) return {};
  return {moved.minus({}) / elapsed_s};
}

Vector6d mean_velocity(const TimedPose& first, const TimedPose& later) {
  return (first.pose.inverse() * later.pose).minus({}) / (later.time_s - first.time_s);
}

StartMotion fit_start_motion(const TimedPose& first, const TimedPose& second, const TimedPose& third) {
  const Vector6d early = mean_velocity(first, second);
  const Vector6d acceleration = 2 * (mean_velocity(first, third) - early) / (third.time_s - second.time_s);
  return {early - acceleration * (second.time_s - first.time_s) / 2, acceleration};
}

}  // namespace tharsis
