#include "sensors/imu_stream.hpp"

#include <algorithm>
#include <utility>

#include "base/time.hpp"

namespace tharsis {
namespace {

/// Samples further apart than this have a gap between them.
constexpr double kLongestStepS = 0.055;
/// The last sample may stand in for this long, for a caller who does not wait for the next.
constexpr double kHoldS = 0.015;
constexpr double kKeptS = 15.0;
constexpr double kClockJumpS = 0.5;
constexpr std::size_t kMostReadings = 2'000'000;
/// No gyro's range is smaller, and no reading in any unit is larger.
constexpr double kLeastGyroLimit = 0.2;
constexpr double kLargestReading = 1e6;

}  // namespace

double ImuStream::time_s(const Reading& reading) const {
  return anchor_s_ + seconds_between(anchor_ns_, reading.stamp_ns);
}

void ImuStream::add(const ImuSample& sample) {
  const Eigen::Vector3d& raw = sample.angular_velocity_rad_s;
  if (!(raw.norm() < kLargestReading && sample.acceleration_m_s2.norm() < kLargestReading)) return;
  ever_fed_ = true;
  double step_s = readings_.empty() ? 0 : seconds_between(readings_.back().stamp_ns, sample.stamp_ns);
  if (step_s < -kClockJumpS) readings_.clear();
  if (!readings_.empty() && step_s <= 0) return;

  // Noise never repeats a reading at the very top of the range; clipping does.
  raw_rates_seen_.extend(raw);
  const Eigen::Array<bool, 3, 1> at_end = raw.array() >= raw_rates_seen_.max().array().max(kLeastGyroLimit) ||
                                          raw.array() <= raw_rates_seen_.min().array().min(-kLeastGyroLimit);
  const bool repeated = (at_end && raw.array() == last_raw_rate_.array()).any();
  const bool saturated = std::exchange(last_repeated_, repeated) && repeated;
  last_raw_rate_ = raw;

  Reading reading{sample.stamp_ns, T_lidar_imu_.rotation * raw, T_lidar_imu_.rotation * sample.acceleration_m_s2,
                  Eigen::Vector3d::Zero(), saturated};
  if (!readings_.empty()) {
    step_s = std::min(step_s, kKeptS);
    reading.rate_integral = readings_.back().rate_integral + (readings_.back().rate + reading.rate) * step_s / 2;
  }
  if (readings_.size() == kMostReadings) readings_.pop_front();
  readings_.push_back(reading);
}

void ImuStream::set_clock(TimeNs stamp_ns, double time_s) {
  anchor_ns_ = stamp_ns;
  anchor_s_ = time_s;
  readings_.erase(readings_.begin(), first_after(time_s - kKeptS));
}

ImuStream::Iterator ImuStream::first_after(double when_s) const {
  return std::partition_point(readings_.begin(), readings_.end(),
                              [&](const Reading& reading) { return time_s(reading) <= when_s; });
}

std::optional<ImuDelta> ImuStream::integrate(double from_s, double to_s, const Eigen::Vector3d& gyro_bias,
                                             const Eigen::Vector3d& accel_bias, double horizon_s) const {
  auto next = first_after(std::min(from_s, horizon_s));
  if (next == readings_.begin()) return std::nullopt;
  ImuDelta delta;
  for (double now_s = from_s; now_s < to_s; ++next) {
    const Reading& before = *(next - 1);
    const bool held = next == readings_.end() || time_s(*next) > horizon_s;
    const Reading& after = held ? before : *next;
    const double before_s = time_s(before);
    const double after_s = held ? before_s + kHoldS : time_s(after);
    if (after_s - before_s > kLongestStepS || (held && after_s < to_s)) return std::nullopt;

    const double until_s = std::min(after_s, to_s);
    const auto share = [&](double when_s) { return (when_s - before_s) / (after_s - before_s); };
    const auto rate_at = [&](double when_s) -> Eigen::Vector3d {
      return before.rate + (after.rate - before.rate) * share(when_s) - gyro_bias;
    };
    const double middle_s = (now_s + until_s) / 2;
    const Eigen::Vector3d force = (before.force + (after.force - before.force) * share(middle_s)) * acceleration_scale_;
    const Eigen::Quaterniond half_turn = so3::exp(rate_at(middle_s) * (until_s - middle_s));
    delta.rotation *= half_turn;
    delta.velocity += delta.rotation * (force - accel_bias) * (until_s - now_s);
    delta.rotation *= half_turn;
    if (now_s == from_s) delta.first_rate = rate_at(now_s);
    delta.last_rate = rate_at(until_s);
    delta.saturated |= after.saturated;
    now_s = until_s;
    if (held) break;
  }
  return delta;
}

std::optional<Eigen::Vector3d> ImuStream::mean_rate(double from_s, double to_s) const {
  const auto integral = [&](double when_s) -> std::optional<Eigen::Vector3d> {
    const auto next = first_after(when_s);
    if (next == readings_.begin() || next == readings_.end() || time_s(*next) > horizon_s_) return std::nullopt;
    const Reading& before = *(next - 1);
    const double elapsed_s = when_s - time_s(before);
    const double share = elapsed_s / (time_s(*next) - time_s(before));
    return before.rate_integral + (before.rate + (next->rate - before.rate) * share / 2) * elapsed_s;
  };
  const auto first = integral(from_s);
  const auto last = integral(to_s);
  if (!first || !last) return std::nullopt;
  return (*last - *first) / (to_s - from_s);
}

}  // namespace tharsis
