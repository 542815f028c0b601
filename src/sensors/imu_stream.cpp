#include "sensors/imu_stream.hpp"

#include <algorithm>

namespace tharsis {
namespace {

/// The last reading may stand in for this long, for a caller who does not wait for the next.
constexpr double kHoldS = ImuStream::kLongestStepS / 4;

}  // namespace

void ImuStream::push_back(const ImuReading& reading) {
  Vector6d integral = Vector6d::Zero();
  if (!readings_.empty()) {
    const ImuReading& last = readings_.back();
    integral = integrals_.back() + (last.value + reading.value) * ((reading.time_s - last.time_s) / 2);
  }
  readings_.push_back(reading);
  integrals_.push_back(integral);
}

void ImuStream::forget_before(double time_s) {
  while (readings_.size() > 1 && readings_[1].time_s < time_s) {
    readings_.pop_front();
    integrals_.pop_front();
  }
}

ImuStream ImuStream::tail_from(double time_s) const {
  ImuStream tail;
  for (std::size_t i = std::max<std::size_t>(first_after(time_s), 1) - 1; i < readings_.size(); ++i) {
    tail.push_back(readings_[i]);
  }
  return tail;
}

std::size_t ImuStream::first_after(double time_s) const {
  return std::ranges::upper_bound(readings_, time_s, {}, &ImuReading::time_s) - readings_.begin();
}

std::optional<Preintegration> ImuStream::preintegrate(double from_s, double to_s,
                                                      const ImuCorrection& correction) const {
  std::size_t next = first_after(from_s);
  if (next == 0) return std::nullopt;
  Preintegration delta;
  for (double now_s = from_s; now_s < to_s; ++next) {
    const ImuReading& before = readings_[next - 1];
    const bool held = next == readings_.size();
    const ImuReading& after = held ? before : readings_[next];
    const double after_s = held ? before.time_s + kHoldS : after.time_s;
    const double step_s = after_s - before.time_s;
    if (step_s > kLongestStepS || (held && after_s < to_s)) return std::nullopt;

    const auto value_at = [&](double time_s) -> Vector6d {
      return before.value + (after.value - before.value) * ((time_s - before.time_s) / step_s);
    };
    const auto rate_of = [&](const Vector6d& value) -> Eigen::Vector3d {
      return value.head<3>() * correction.gyro_scale - correction.gyro_bias_rad_s;
    };
    const double until_s = std::min(after_s, to_s);
    const double duration_s = until_s - now_s;
    const Vector6d middle = value_at(now_s + duration_s / 2);
    const Eigen::Quaterniond half_turn = so3::exp(rate_of(middle) * (duration_s / 2));
    delta.rotation *= half_turn;
    delta.velocity +=
        delta.rotation * (middle.tail<3>() * correction.accel_scale - correction.accel_bias_m_s2) * duration_s;
    delta.rotation *= half_turn;
    delta.variance += (before.variance + after.variance) * (step_s * duration_s / 2);
    delta.readings += duration_s / step_s;
    if (now_s == from_s) delta.first_rate = rate_of(value_at(now_s));
    if (until_s == to_s) delta.last_rate = rate_of(value_at(to_s));
    now_s = until_s;
  }
  delta.variance.head<3>() *= correction.gyro_scale * correction.gyro_scale;
  delta.variance.tail<3>() *= correction.accel_scale * correction.accel_scale;
  return delta;
}

std::optional<Vector6d> ImuStream::mean(double from_s, double to_s) const {
  if (readings_.size() < 2 || from_s < readings_.front().time_s || to_s > readings_.back().time_s) return std::nullopt;
  const auto integral = [&](double time_s) -> Vector6d {
    const std::size_t next = std::min(first_after(time_s), readings_.size() - 1);
    const ImuReading& before = readings_[next - 1];
    const double elapsed_s = time_s - before.time_s;
    const double share = elapsed_s / (readings_[next].time_s - before.time_s);
    return integrals_[next - 1] + (before.value + (readings_[next].value - before.value) * (share / 2)) * elapsed_s;
  };
  return (integral(to_s) - integral(from_s)) / (to_s - from_s);
}

}  // namespace tharsis
