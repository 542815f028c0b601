#include "run/state_log.hpp"

#include "tharsis/run.hpp"

namespace tharsis {

void StateLog::add_samples(std::span<const ImuSample> samples) {
  for (const ImuSample& sample : samples) pending_ns_.insert(pending_ns_.end(), sample.stamp_ns);
}

void StateLog::advance(TimeNs end_ns, const Odometry& odometry) {
  settled_ = states_.size();
  if (!covered_ns_) return;
  for (auto sample = pending_ns_.begin(); sample != pending_ns_.end(); sample = pending_ns_.erase(sample)) {
    std::optional<InertialState> state = odometry.state_at(*sample);
    if ((state ? state->stamp_ns : *sample) > end_ns) return;
    if (!state || state->stamp_ns <= *covered_ns_) continue;
    covered_ns_ = state->stamp_ns;
    state->T_odom_lidar = T_shown_odom_ * state->T_odom_lidar;
    states_.push_back(*state);
    samples_ns_.push_back(*sample);
  }
}

void StateLog::settle(Stamp stamp, TimeNs estimate_ns, const Eigen::Isometry3d& T_shown_odom) {
  if (stamp == Stamp::kSkipped) return;
  T_shown_odom_ = T_shown_odom;
  if (stamp == Stamp::kRevokesLast) {
    // The stray scan seemed to be next for these samples, and now others come first.
    std::size_t count = states_.size();
    while (count > 0 && states_[count - 1].stamp_ns > estimate_ns) --count;
    take_back(count);
  } else if (stamp == Stamp::kClockJump) {
    // These stamps were read on the old clock. After a step back, they would wait for the new one.
    take_back(settled_);
    if (estimate_ns < covered_ns_) pending_ns_.clear();
  }
  if (stamp != Stamp::kInOrder || !covered_ns_) covered_ns_ = estimate_ns;
}

void StateLog::take_back(std::size_t count) {
  pending_ns_.insert(samples_ns_.begin() + static_cast<std::ptrdiff_t>(count), samples_ns_.end());
  states_.resize(count);
  samples_ns_.resize(count);
}

std::vector<InertialState> StateLog::take(const Eigen::Isometry3d& T_base_lidar,
                                          const Eigen::Isometry3d& T_fixed_odom) {
  for (InertialState& state : states_) {
    const Estimate moved =
        in_base_frame({.T_odom_lidar = state.T_odom_lidar, .twist = state.twist, .times = {}}, T_base_lidar);
    state.T_odom_lidar = T_fixed_odom * moved.T_odom_lidar;
    state.twist = moved.twist;
  }
  return std::move(states_);
}

}  // namespace tharsis
