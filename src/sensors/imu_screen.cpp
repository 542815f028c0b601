#include "sensors/imu_screen.hpp"

#include <algorithm>
#include <utility>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// Half the range of a 12-bit converter, the coarsest in use.
constexpr double kLeastStepsOfRange = 2048;
/// Real noise has heavy tails, so a spike is far beyond any quantile of the normal distribution.
constexpr double kSpikeSigmas = 50;
/// The RC oscillators of MEMS chips keep their rate to about this share.
constexpr double kRateTolerance = 0.02;

}  // namespace

// An IMU samples evenly, and a stamp that is taken on arrival can only be late. So the true times are the lower
// envelope of the stamps: backwards from the end of each burst, then forwards through the bursts' own jitter.
void ImuScreen::spread_bursts(std::span<ImuReading> samples, const ImuStream& stream, Findings& findings) {
  const auto period_s = [&] { return (last_stamp_s_ - first_stamp_s_) / std::max(steps_, 1.0); };
  double shortest_s = kUseless;
  for (const ImuReading& sample : samples) {
    if (steps_ < 0 || sample.time_s - last_stamp_s_ > kMemoryS / 4) {
      first_stamp_s_ = sample.time_s;
      steps_ = -1;
    }
    // The rate is taken from the end of the first burst.
    if (steps_ > 0 && sample.time_s - last_stamp_s_ > 10 * (last_stamp_s_ - first_stamp_s_)) {
      first_stamp_s_ = last_stamp_s_;
      steps_ = 0;
    }
    if (++steps_ > 0) shortest_s = std::min(shortest_s, sample.time_s - last_stamp_s_);
    last_stamp_s_ = sample.time_s;
  }
  const double step_s = period_s();
  if (shortest_s < step_s / 10) last_burst_s_ = last_stamp_s_;
  if (samples.empty() || last_stamp_s_ - last_burst_s_ > kMemoryS) return;

  findings.push_back({EventKind::kImuBursts});
  for (std::size_t i = samples.size() - 1; i > 0; --i) {
    samples[i - 1].time_s = std::min(samples[i - 1].time_s, samples[i].time_s - step_s * (1 - kRateTolerance));
  }
  double before_s = stream.readings().empty() ? -kUseless : stream.readings().back().time_s;
  for (ImuReading& sample : samples) {
    // If it is later still, samples have been lost.
    if (sample.time_s < before_s + ImuStream::kLongestStepS) {
      sample.time_s = std::clamp(sample.time_s, before_s + step_s / 2, before_s + step_s * (1 + kRateTolerance));
    }
    before_s = sample.time_s;
  }
}

// Noise does not repeat a value. At the very end of the range, that is clipping; elsewhere and for long, a dead axis.
ImuScreen::Axes ImuScreen::stuck_axes(const ImuReading& sample, Findings& findings) {
  const Eigen::Array<double, 6, 1> value = sample.value;
  const Eigen::Array<double, 6, 1> change = (value - std::exchange(last_value_, sample.value).array()).abs();
  // A driver that repeats a whole sample, or a simulator at rest, says nothing about single axes.
  if (change.isZero(0)) return Axes::Constant(false);
  resolution_ = (change > 0).select(change.min(resolution_), resolution_);
  unchanged_s_ = (change > 0).select(0, unchanged_s_ + std::min(sample.time_s - last_s_, ImuStream::kLongestStepS));
  last_s_ = sample.time_s;

  const Axes at_end = (value == highest_ || value == lowest_) && value != 0;
  hits_at_end_ = (value > highest_ || value < lowest_).select(0, hits_at_end_ + at_end.cast<int>());
  highest_ = highest_.max(value);
  lowest_ = lowest_.min(value);
  const Axes clipped = at_end && highest_ - lowest_ > kLeastStepsOfRange * resolution_;
  const Axes dead = !clipped && unchanged_s_ > kMemoryS / 4 && sample.variance.array().isFinite();
  // A coarse converter may repeat a peak by chance, which costs one reading and is not worth a word.
  const Axes surely_clipped = clipped && hits_at_end_ > 2;
  if (surely_clipped.head<3>().any()) findings.push_back({EventKind::kGyroClipped});
  if (surely_clipped.tail<3>().any()) findings.push_back({EventKind::kAccelerometerClipped});
  if (dead.any()) findings.push_back({EventKind::kImuDeadAxis});
  // An axis that has never moved may have been clipped from its first reading.
  return clipped || dead || (highest_ == lowest_ && unchanged_s_ > 0);
}

// The second difference of white noise has six times its variance, and that of real motion is far smaller. It also
// gives a spike, a shock or vibration just the variance that takes away what they spoil.
void ImuScreen::measure_noise(ImuReading& sample, ImuStream& stream, Findings& findings) {
  const std::deque<ImuReading>& readings = stream.readings();
  if (readings.size() < 2) return;
  const ImuReading& last = readings.back();
  const ImuReading& before = readings[readings.size() - 2];
  const double step_s = sample.time_s - last.time_s;
  if (sample.time_s - before.time_s > 2 * ImuStream::kLongestStepS) return;
  const Vector6d across = sample.value - before.value;
  const Vector6d off_line =
      last.value - before.value - across * ((last.time_s - before.time_s) / (sample.time_s - before.time_s));
  const Vector6d variance = off_line.cwiseAbs2() * (4.0 / 6);

  const Vector6d limit = usual_variance_ * (kSpikeSigmas * kSpikeSigmas);
  const Axes outlying = variance.array() > limit.array() && limit.array() > 0 && Axes::Constant(measured_s_ > kMemoryS);
  if ((outlying && across.array().abs() < off_line.array().abs() / 4).any()) findings.push_back({EventKind::kImuSpike});
  measured_s_ += step_s;
  usual_variance_ +=
      (outlying.select(2 * usual_variance_, variance) - usual_variance_) * (step_s / std::min(measured_s_, kMemoryS));
  // Above a tenth of gravity, vibration outweighs every other error of an accelerometer.
  if (const double shaking = std::sqrt(usual_variance_.tail<3>().maxCoeff()); shaking > kGravityMS2 / 10) {
    findings.push_back({EventKind::kVibration, shaking});
  }
  const Vector6d assumed = variance.cwiseMax(usual_variance_);
  stream.last_variance() = last.variance.array().isFinite().select(assumed, kUseless);
  sample.variance += assumed;
}

void ImuScreen::add(std::span<ImuReading> samples, ImuStream& stream, Findings& findings) {
  spread_bursts(samples, stream, findings);
  for (ImuReading& sample : samples) {
    if (!stream.readings().empty() && sample.time_s <= stream.readings().back().time_s) continue;
    for (const int first : {0, 3}) {
      if (sample.value.segment<3>(first).allFinite()) continue;
      findings.push_back({first == 0 ? EventKind::kNoGyro : EventKind::kNoAccelerometer});
      sample.value.segment<3>(first).setZero();
      sample.variance.segment<3>(first).setConstant(kUseless);
    }
    if (sample.value.isZero(0) && sample.variance.tail<3>().allFinite()) {
      findings.push_back({EventKind::kImuSilent});
      continue;
    }
    sample.variance = stuck_axes(sample, findings).select(kUseless, sample.variance);
    measure_noise(sample, stream, findings);
    stream.push_back(sample);
  }
}

}  // namespace tharsis
