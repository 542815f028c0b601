#include "sensors/imu_halves.hpp"

#include <limits>

#include "base/time.hpp"
#include "sensors/imu_stream.hpp"

namespace tharsis {
namespace {

/// For stamps that stand still.
constexpr std::size_t kMostHeld = 1000;

bool are_near(TimeNs a_ns, TimeNs b_ns) { return std::abs(seconds_between(a_ns, b_ns)) <= ImuStream::kLongestStepS; }

}  // namespace

// Not every driver marks the half that it leaves at zero. No accelerometer reads zero while it turns, but a simulated
// gyro does at rest, so that counts as unset only among such messages.
void ImuHalves::blank_unset_half(ImuSample& sample) {
  constexpr double kAbsent = std::numeric_limits<double>::quiet_NaN();
  Eigen::Vector3d& rate = sample.angular_velocity_rad_s;
  Eigen::Vector3d& force = sample.acceleration_m_s2;
  if (!rate.allFinite() || !force.allFinite() || rate.isZero(0) == force.isZero(0)) return;
  if (force.isZero(0)) {
    unset_force_ns_ = sample.stamp_ns;
    force.setConstant(kAbsent);
  } else if (unset_force_ns_ && are_near(*unset_force_ns_, sample.stamp_ns)) {
    rate.setConstant(kAbsent);
  }
}

void ImuHalves::pair_up() {
  for (; !rates_.empty() && !forces_.empty() && rates_.front().stamp_ns <= forces_.back().stamp_ns;
       rates_.pop_front()) {
    ImuSample& sample = complete_.emplace_back(rates_.front());
    while (forces_.size() > 1 && forces_[1].stamp_ns <= sample.stamp_ns) forces_.pop_front();
    const ImuSample& before = forces_.front();
    sample.acceleration_m_s2 = before.acceleration_m_s2;
    if (before.stamp_ns >= sample.stamp_ns) continue;
    const ImuSample& after = forces_[1];
    const double share =
        seconds_between(before.stamp_ns, sample.stamp_ns) / seconds_between(before.stamp_ns, after.stamp_ns);
    sample.acceleration_m_s2 += share * (after.acceleration_m_s2 - before.acceleration_m_s2);
  }
}

// The first of the accelerations has been used, unless the gyro never came.
void ImuHalves::flush() {
  complete_.insert(complete_.end(), rates_.begin(), rates_.end());
  if (rates_.empty() && forces_.size() > 1) complete_.insert(complete_.end(), forces_.begin() + 1, forces_.end());
  rates_.clear();
  forces_.clear();
}

const std::vector<ImuSample>& ImuHalves::add(ImuSample sample) {
  complete_.clear();
  blank_unset_half(sample);
  const bool has_rate = sample.angular_velocity_rad_s.allFinite();
  if (!heard_ns_) heard_ns_ = {sample.stamp_ns, sample.stamp_ns};
  const bool is_whole = has_rate && sample.acceleration_m_s2.allFinite();
  if (!is_whole) (*heard_ns_)[has_rate ? 0 : 1] = sample.stamp_ns;
  if (is_whole || !are_near((*heard_ns_)[0], (*heard_ns_)[1]) || rates_.size() + forces_.size() >= kMostHeld) {
    flush();
    complete_.push_back(sample);
  } else {
    (has_rate ? rates_ : forces_).push_back(sample);
    pair_up();
  }
  return complete_;
}

}  // namespace tharsis
