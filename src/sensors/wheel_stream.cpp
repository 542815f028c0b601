#include "sensors/wheel_stream.hpp"

#include <numbers>
#include <utility>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// No wheeled carrier is faster, in m/s or rad/s.
constexpr double kTopSpeed = 120;
/// Nor does one change its speed by more between two readings: a coarse encoder's step, and 3 g.
constexpr double kLargestStep = 1;
constexpr double kTopAcceleration = 30;
/// The start is replayed, and a gap of the scans is bridged, from this far back.
constexpr double kKeptS = 3;

/// At the heading halfway, which is that of the chord of an arc.
Eigen::Vector3d step_between(const Eigen::Vector3d& from, const Eigen::Vector3d& to) {
  const double turn = std::remainder(to.z() - from.z(), 2 * std::numbers::pi);
  Eigen::Vector3d step;
  step << Eigen::Rotation2Dd(-from.z() - turn / 2) * (to - from).head<2>(), turn;
  return step;
}

}  // namespace

bool WheelStream::add(const Reading& reading) {
  const auto follows = [&](const Reading& last) {
    const double step_s = std::min(reading.time_s - last.time_s, kLongestStepS);
    return (reading.twist - last.twist).norm() < kLargestStep + kTopAcceleration * step_s;
  };
  const std::optional<Reading> jump = std::exchange(jump_, reading);
  if (!(reading.twist.norm() < kTopSpeed)) return false;
  // A jump counts once the next reading agrees. But a sudden run of zeros is a driver that has lost its encoders.
  if (reading.twist.isZero(0) && jump && jump->twist.isZero(0)) return true;
  if (!readings_.empty() && !follows(readings_.back()) && !(jump && follows(*jump))) return false;
  jump_.reset();
  if (readings_.empty() || reading.time_s > readings_.back().time_s) readings_.push_back(reading);
  return true;
}

bool WheelStream::add(const WheelSample& sample, double time_s) {
  const Eigen::Vector3d twist(sample.velocity_m_s.x(), sample.velocity_m_s.y(), sample.yaw_rate_rad_s);
  const bool has_twist = twist.allFinite() && !twist.isZero(0);
  const std::optional<WheelSample> last = std::exchange(last_sample_, sample);
  if (!sample.odometer) return !twist.allFinite() || add({time_s, twist});
  const double step_s = last ? seconds_between(last->stamp_ns, sample.stamp_ns) : 0;
  if (!last || !last->odometer || !(step_s > 0 && step_s < kLongestStepS)) return !has_twist || add({time_s, twist});
  const Eigen::Vector3d step = step_between(*last->odometer, *sample.odometer);
  if (!has_twist) return add({time_s - step_s / 2, step / step_s});
  // An odometer that is never filled in does not step at all.
  return add({time_s, twist}) && !(step.norm() > 2 * twist.norm() * step_s + kLargestStep * kLongestStepS);
}

void WheelStream::admit(const ScanClock& clock, TimeNs scan_ns, TimeNs end_ns, Findings& findings) {
  if (!T_lidar_base) return;
  const double end_s = clock.time_s(end_ns);
  // Counted from the last reading, since this scan's stamp may be a stray one.
  while (!readings_.empty() && readings_.front().time_s < readings_.back().time_s - kKeptS) readings_.pop_front();
  feed_.take(scan_ns, end_ns, taken_);
  bool jumped = false;
  for (const WheelSample& sample : taken_) {
    // The feed also gives what it must get out of the way: stray samples, and those of a clock that is gone.
    const double time_s = clock.time_s(sample.stamp_ns);
    const double earliest_s = readings_.empty() ? end_s - kKeptS : readings_.back().time_s;
    if (sample.stamp_ns <= end_ns && time_s > earliest_s) jumped = !add(sample, time_s) || jumped;
  }
  if (jumped) findings.push_back({EventKind::kWheelReset});
  first_scan_s_ = first_scan_s_.value_or(end_s);
  const double silent_from_s = readings_.empty() ? *first_scan_s_ + kMemoryS : readings_.back().time_s + kLongestStepS;
  if (end_s > silent_from_s) findings.push_back({EventKind::kWheelsSilent});
}

std::optional<Eigen::Vector3d> WheelStream::travel(double from_s, double to_s) const {
  auto next = std::ranges::upper_bound(readings_, from_s, {}, &Reading::time_s);
  if (next == readings_.begin()) return std::nullopt;
  Eigen::Vector3d sum = Eigen::Vector3d::Zero();
  for (; from_s < to_s; ++next) {
    const Reading& last = *(next - 1);
    // The last reading holds until the next is overdue.
    const Reading end = next == readings_.end() ? Reading{to_s, last.twist} : *next;
    if (end.time_s - last.time_s > kLongestStepS) return std::nullopt;
    const double until_s = std::min(end.time_s, to_s);
    const double share = ((from_s + until_s) / 2 - last.time_s) / (end.time_s - last.time_s);
    sum += (last.twist + share * (end.twist - last.twist)) * (until_s - from_s);
    if (next == readings_.end()) break;
    from_s = until_s;
  }
  return sum;
}

}  // namespace tharsis
