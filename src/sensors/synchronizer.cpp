#include "sensors/synchronizer.hpp"

#include <algorithm>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// No reading is larger, in any unit.
constexpr double kLargestReading = 1e6;
/// Samples that are handed over together are stamped within this time: no IMU samples as fast.
constexpr double kBurstStepS = 1e-4;

bool is_reading(const Eigen::Vector3d& half) { return half.norm() < kLargestReading; }
bool is_absent(const Eigen::Vector3d& half) { return half.array().isNaN().all(); }

}  // namespace

void Synchronizer::add_imu(const ImuSample& sample) {
  const Eigen::Vector3d& rate = sample.angular_velocity_rad_s;
  const Eigen::Vector3d& force = sample.acceleration_m_s2;
  if (!(is_reading(rate) ? is_reading(force) || is_absent(force) : is_reading(force) && is_absent(rate))) return;
  for (const ImuSample& complete : halves_.add(sample)) {
    feed_.push(complete);
    newest_imu_ns_ = complete.stamp_ns;
  }
}

bool Synchronizer::awaits_imu(TimeNs imu_stamp_ns) const {
  return newest_imu_ns_ ? *newest_imu_ns_ < imu_stamp_ns : halves_.holds();
}

bool Synchronizer::imu_runs_until(TimeNs stamp_ns) const {
  std::optional<TimeNs> reached_ns = clock_.last_ns();
  if (!reached_ns) return false;
  for (const ImuSample& sample : feed_.queued()) {
    if (*reached_ns >= stamp_ns) break;
    const double step_s = seconds_between(*reached_ns, sample.stamp_ns);
    if (step_s > 0 && step_s < kMemoryS) reached_ns = sample.stamp_ns;
  }
  return seconds_between(*reached_ns, stamp_ns) < kMemoryS;
}

/// That of the first sample from this stamp on, or of the last in its burst.
TimeNs Synchronizer::covering_stamp_ns(TimeNs stamp_ns) const {
  std::optional<TimeNs> covering_ns;
  for (const ImuSample& sample : feed_.queued()) {
    const double step_s = seconds_between(covering_ns.value_or(stamp_ns), sample.stamp_ns);
    if (covering_ns && !(step_s >= 0 && step_s < kBurstStepS)) break;
    if (step_s >= 0 && step_s < kMemoryS / 4) covering_ns = sample.stamp_ns;
  }
  return covering_ns.value_or(stamp_ns);
}

ImuReading Synchronizer::reading_of(const ImuSample& sample) const {
  ImuReading reading{.time_s = clock_.time_s(sample.stamp_ns)};
  reading.value << sample.angular_velocity_rad_s, sample.acceleration_m_s2;
  return reading;
}

void Synchronizer::admit_imu(TimeNs scan_ns, TimeNs until_ns, Findings& findings) {
  const TimeNs covering_ns = covering_stamp_ns(until_ns);
  feed_.take(scan_ns, covering_ns, taken_);
  // The feed also gives what it must get out of the way: stray samples, and those of a clock that is gone.
  std::vector<ImuReading> readings;
  double earliest_s = imu_.readings().empty() ? last_end_s_.value_or(0) - kKeptS : imu_.readings().back().time_s;
  for (const ImuSample& sample : taken_) {
    const ImuReading reading = reading_of(sample);
    if (sample.stamp_ns > covering_ns || reading.time_s < earliest_s) continue;
    const bool repeated = !readings.empty() && reading.time_s == earliest_s && reading.value == readings.back().value;
    if (!repeated) readings.push_back(reading);
    earliest_s = reading.time_s;
  }
  screen_.add(readings, imu_, findings);
}

void Synchronizer::check_coverage(double from_s, double to_s, Findings& findings) {
  if (!newest_imu_ns_ || std::ranges::count(findings, EventKind::kImuSilent, &Finding::kind) > 0) return;
  if (imu_.preintegrate(std::max(from_s, to_s - ImuStream::kLongestStepS), to_s, {})) {
    ever_covered_ = true;
  } else if (ever_covered_) {
    findings.push_back({EventKind::kImuGap});
  } else if ((uncovered_s_ += to_s - from_s) > kMemoryS) {
    findings.push_back({EventKind::kImuClock});
  }
}

SweepAssembler::Step Synchronizer::assemble(const ScanView& cloud, Findings& findings) {
  SweepAssembler::Step step = assembler_.add(cloud);
  if (step.joined) findings.push_back({EventKind::kJoinedParts, static_cast<double>(step.parts)});
  replaces_first_ = step.replaces_first;
  return step;
}

std::optional<Measured> Synchronizer::add_scan(const ScanView& scan, double imu_offset_s, Findings& findings) {
  // A scan that is refused, skipped or revoked must leave no trace, so the work is done on copies.
  ScanClock clock = clock_;
  const std::optional<ScanClock::Tick> tick = replaces_first_
                                                  ? clock.move_start(scan.stamp_ns)
                                                  : clock.admit(scan.stamp_ns, imu_runs_until(scan.stamp_ns), findings);
  const Downsampler before = tick && tick->revokes_last ? last_downsampler_.value_or(downsampler_) : downsampler_;
  Downsampler downsampler = before;
  const auto sweep = std::make_shared<Sweep>();
  const std::optional<Finding> fault = downsampler.downsample(scan, *sweep);
  clock_ = std::move(clock);
  if (!tick) return std::nullopt;
  last_downsampler_ = before;
  downsampler_ = downsampler;
  // An empty scan has no times of its own, and at its stamp it would fall on the end of the sweep before it.
  if (fault && fault->kind == EventKind::kNoPoints) sweep->first_s = sweep->last_s = usual_last_s_;
  usual_last_s_ = sweep->last_s;
  if (ignores_point_times_) sweep->take_as_deskewed({});
  sweep->stamp_s = tick->time_s;
  if (samples_contrast_) downsampler.add_contrast(scan, *sweep);
  if (dense_ && !fault) downsampler.add_denser(scan, *sweep);
  const bool silent = sweep->points.size() == 0;
  if (!others_.empty() && others_.merge(scan.stamp_ns, *tick, *sweep, findings) && silent) {
    findings.push_back({EventKind::kLidarSilent, 0, "the first LiDAR"});
  } else if (fault) {
    findings.push_back(*fault);
  }

  const TimeNs end_ns = stamp_after(scan.stamp_ns, sweep->last_s);
  if (last_end_s_ && !tick->revokes_last) imu_.forget_before(*last_end_s_ - kKeptS);
  admit_imu(scan.stamp_ns, stamp_after(end_ns, imu_offset_s), findings);
  if (last_end_s_ && *last_end_s_ < sweep->end_s()) {
    check_coverage(*last_end_s_ + imu_offset_s, sweep->end_s() + imu_offset_s, findings);
  }
  last_end_s_ = sweep->end_s();
  wheels_.admit(clock_, scan.stamp_ns, end_ns, findings);
  return Measured{*tick, sweep, scan.stamp_ns, &imu_, wheels_.T_lidar_base ? &wheels_ : nullptr};
}

ImuStream Synchronizer::imu_ahead(double from_s, double to_s) const {
  ImuStream ahead = imu_.tail_from(from_s);
  for (const ImuSample& sample : feed_.queued()) {
    const ImuReading reading = reading_of(sample);
    const double last_s = ahead.readings().empty() ? from_s - ImuStream::kLongestStepS : ahead.readings().back().time_s;
    if (last_s >= to_s) break;
    const bool follows = reading.time_s > last_s && reading.time_s < to_s + ImuStream::kLongestStepS;
    if (follows && reading.value.allFinite() && !reading.value.isZero(0)) ahead.push_back(reading);
  }
  return ahead;
}

}  // namespace tharsis
