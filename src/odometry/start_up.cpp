#include "odometry/start_up.hpp"

#include <algorithm>
#include <array>

namespace tharsis {
namespace {

constexpr double kStartUpS = 1.0;
constexpr double kTopSpeed = 42.0;
constexpr double kTopTurnRate = 4.5;
/// The search cannot bridge more than this, and the replay keeps no more sweeps than this.
constexpr double kLongestSearchS = 0.7;
constexpr int kMostSweeps = 25;
constexpr int kFitScans = 3;
/// The share of matches grows with the young map, unless tracking fails.
constexpr double kBadShare = 0.75;

}  // namespace

bool StartUp::takes(const Sweep& sweep) const {
  if (finished_) return false;
  return sweeps_.empty() ||
         (revise_ && sweep.end_s() - sweeps_[0].end_s() < kStartUpS - 1e-3 && std::ssize(sweeps_) < kMostSweeps);
}

bool StartUp::complete() const {
  if (sweeps_.size() < 2) return false;
  const double next_s = 2 * sweeps_.back().end_s() - sweeps_[sweeps_.size() - 2].end_s();
  return next_s - sweeps_[0].end_s() > kStartUpS - 0.02 || std::ssize(sweeps_) == kMostSweeps;
}

void StartUp::finish() {
  finished_ = true;
  sweeps_ = std::vector<Sweep>();
}

Estimate StartUp::track(Tracker& tracker, const Sweep& sweep, TimeNs end_ns) {
  sweeps_.push_back(sweep);
  estimates_.emplace_back().stamp_ns = end_ns;
  if (sweeps_.size() == 1) {
    replay(tracker);
  } else if (!speed_found_ && sweep.usable()) {
    find_speed(tracker);
    replay(tracker);
  } else {
    estimates_.back() = tracker.track(sweep);
    estimates_.back().stamp_ns = end_ns;
    if (sweep.usable()) middles_.push_back({sweep.middle_s(), tracker.spline().pose(sweep.middle_s())});
    if (!motion_fitted_ && std::ssize(middles_) == kFitScans && !sweep.rigid()) {
      fit_motion();
      replay(tracker);
    }
  }
  Estimate estimate = latest();
  if (!revise_) estimates_.clear();
  return estimate;
}

// At a steady speed two sweeps are skewed alike, so they can be registered as they are.
void StartUp::find_speed(Tracker& tracker) {
  speed_found_ = true;
  const Sweep& sweep = sweeps_.back();
  const double elapsed_s = sweep.middle_s() - sweeps_[0].middle_s();
  if (!(elapsed_s > 1e-3)) return;
  const double search_s = std::min(elapsed_s, kLongestSearchS);
  tracker.search().set_cloud(sweep.points, SweepMotion::rigid({}), sweep.typical_range_m, tracker.map());
  const std::array<Pose, 1> at_rest{};
  const Pose moved = tracker.search().search(tracker.map(), at_rest, kTopSpeed * search_s, kTopTurnRate * search_s);
  velocity_ = moved.minus({}) / elapsed_s;
}

void StartUp::fit_motion() {
  motion_fitted_ = true;
  const Pose T_first_odom = middles_[0].pose.inverse();
  const double first_s = middles_[1].time_s - middles_[0].time_s;
  const double second_s = middles_.back().time_s - middles_[0].time_s;
  if (!(first_s > 1e-3 && second_s > first_s + 1e-3)) return;
  const Vector6d first_mean = (T_first_odom * middles_[1].pose).minus({}) / first_s;
  const Vector6d second_mean = (T_first_odom * middles_.back().pose).minus({}) / second_s;
  acceleration_ = 2 * (second_mean - first_mean) / (second_s - first_s);
  velocity_ = first_mean - acceleration_ * first_s / 2;
}

bool StartUp::went_badly() const {
  double best = 0;
  for (const Estimate& estimate : estimates_) {
    if (estimate.surfels == 0) continue;
    const double share = 1.0 * estimate.matches / estimate.surfels;
    if (share < kBadShare * best) return true;
    best = std::max(best, share);
  }
  return false;
}

bool StartUp::try_rigid(Tracker& tracker, double least_gain) {
  const auto matches = [&] {
    double sum = 0;
    for (const Estimate& estimate : estimates_) sum += 1.0 * estimate.matches / std::max(estimate.surfels, 1);
    return sum;
  };
  const double deskewed = matches();
  const std::vector<Sweep> timed = sweeps_;
  for (Sweep& sweep : sweeps_) sweep.first_s = sweep.last_s;
  replay(tracker);
  if (matches() >= least_gain * deskewed) return true;
  sweeps_ = timed;
  replay(tracker);
  return false;
}

Estimate StartUp::latest() const {
  Estimate estimate = estimates_.back();
  estimate.provisional = revise_;
  return estimate;
}

void StartUp::replay(Tracker& tracker) {
  const auto from_middle = [&](double time_s) {
    const double since_s = time_s - sweeps_[0].middle_s();
    return Pose().plus((velocity_ + acceleration_ * since_s / 2) * since_s);
  };
  const Pose T_odom_middle = from_middle(sweeps_[0].end_s()).inverse();
  middles_.clear();
  for (std::size_t i = 0; i < sweeps_.size(); ++i) {
    const Sweep& sweep = sweeps_[i];
    const TimeNs stamp_ns = estimates_[i].stamp_ns;
    estimates_[i] = i > 0 ? tracker.track(sweep)
                          : tracker.begin(sweep, [&](double time_s) { return T_odom_middle * from_middle(time_s); });
    estimates_[i].stamp_ns = stamp_ns;
    if (sweep.usable()) middles_.push_back({sweep.middle_s(), tracker.spline().pose(sweep.middle_s())});
  }
  estimates_[0].T_odom_lidar.setIdentity();
}

}  // namespace tharsis
