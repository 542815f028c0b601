#include "sensors/sweep_assembler.hpp"

#include <algorithm>
#include <array>
#include <numbers>

#include "base/time.hpp"

namespace tharsis {
namespace {

using Footprint = SweepAssembler::Footprint;

constexpr float kTurnRad = 2 * std::numbers::pi_v<float>;
/// Half a turn at 10 Hz, and some jitter. One of the two steps between two LiDARs is this short, whatever their phase.
constexpr double kLongestPartStepS = 0.06;
/// No LiDAR spins at under 5 Hz, and none gives more than 100 whole clouds a second.
constexpr double kLongestTurnS = 0.2;
constexpr float kShortestPeriodS = 0.01F;
/// A Livox Hub has the most.
constexpr std::size_t kMostLidars = 9;
/// A turn of an HDL-64E at 5 Hz has 694 packets.
constexpr std::size_t kMostParts = 1024;

/// From a few points, which is all that an ordinary scan costs here.
Footprint footprint_of(const ScanView& cloud) {
  // A prime, so as not to fall in step with the beams.
  constexpr std::size_t kSamples = 61;
  std::array<float, kSamples> azimuths_rad{};
  std::size_t count = 0;
  Footprint footprint{cloud.stamp_ns};
  const std::size_t samples = std::min(kSamples, cloud.size);
  for (std::size_t sample = 0; sample < samples; ++sample) {
    const std::size_t i = sample * cloud.size / samples;
    const float time_s = cloud.times_s.empty() ? 0 : cloud.times_s[i];
    if (!cloud.point(i).allFinite() || cloud.point(i).isZero(0) || !std::isfinite(time_s)) continue;
    footprint.first_s = count == 0 ? time_s : std::min(footprint.first_s, time_s);
    footprint.last_s = count == 0 ? time_s : std::max(footprint.last_s, time_s);
    azimuths_rad[count++] = std::atan2(cloud.point(i).y(), cloud.point(i).x());
  }
  std::sort(azimuths_rad.begin(), azimuths_rad.begin() + count);
  // The arc is all but the widest gap.
  float widest_rad = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const float gap_rad = azimuths_rad[i] - (i > 0 ? azimuths_rad[i - 1] : azimuths_rad[count - 1] - kTurnRad);
    if (gap_rad <= widest_rad) continue;
    widest_rad = gap_rad;
    footprint.width_rad = count > 1 ? std::max(kTurnRad - gap_rad, 0.F) : 0;
    footprint.centre_rad = azimuths_rad[i] + footprint.width_rad / 2;
  }
  return footprint;
}

float common_rad(const Footprint& a, const Footprint& b) {
  const float apart_rad = std::abs(std::remainder(a.centre_rad - b.centre_rad, kTurnRad));
  const float reach_rad = (a.width_rad + b.width_rad) / 2;
  const float both_ways_rad = std::max(reach_rad - apart_rad, 0.F) + std::max(reach_rad + apart_rad - kTurnRad, 0.F);
  return std::min({both_ways_rad, a.width_rad, b.width_rad});
}

/// One LiDAR cannot measure two clouds at once. An equal stamp is left out, since that is how a repeated message looks.
bool are_simultaneous(const Footprint& a, const Footprint& b) {
  const double step_s = seconds_between(a.stamp_ns, b.stamp_ns);
  const float duration_s = std::max(std::min(a.last_s - a.first_s, b.last_s - b.first_s), kShortestPeriodS);
  const bool are_rigid = a.last_s == a.first_s && b.last_s == b.first_s;
  const double common_s =
      std::min<double>(a.last_s, step_s + b.last_s) - std::max<double>(a.first_s, step_s + b.first_s);
  return std::abs(step_s) >= 1e-6 && (are_rigid ? duration_s - std::abs(step_s) : common_s) > duration_s / 2;
}

bool is_sound(const ScanView& cloud) {
  return (cloud.times_s.empty() || cloud.times_s.size() == cloud.size) &&
         (cloud.size == 0 || (cloud.xyz != nullptr && cloud.stride >= 3));
}

}  // namespace

bool SweepAssembler::belongs(const std::vector<Footprint>& sweep, const Footprint& cloud) const {
  if (sweep.empty() || sweep.size() == kMostParts ||
      std::abs(seconds_between(sweep.back().stamp_ns, cloud.stamp_ns)) >= kLongestPartStepS ||
      std::abs(seconds_between(sweep.front().stamp_ns, cloud.stamp_ns)) >= kLongestTurnS) {
    return false;
  }
  float covered_rad = 0;
  float again_rad = 0;
  for (const Footprint& part : sweep) {
    covered_rad += part.width_rad;
    again_rad += common_rad(part, cloud);
  }
  // A sector may have no returns, but that alone is no sign of parts.
  if (covered_rad == 0 || cloud.width_rad == 0) return sweep.size() > 1 || usual_parts() > 1;
  const bool looks_elsewhere = again_rad < std::min(covered_rad, cloud.width_rad) / 2;
  return looks_elsewhere || (sweep.size() < kMostLidars && are_simultaneous(sweep.front(), cloud));
}

// The median of three, so that one stray stamp or one lost part changes nothing.
std::size_t SweepAssembler::usual_parts() const {
  std::vector<std::size_t> lengths = run_lengths_;
  std::ranges::sort(lengths);
  return lengths.empty() ? 1 : lengths[lengths.size() / 2];
}

void SweepAssembler::hold(const ScanView& cloud, const Footprint& footprint) {
  Scan& part = held_.emplace_back();
  part.stamp_ns = cloud.stamp_ns;
  part.points.resize(cloud.size);
  for (std::size_t i = 0; i < cloud.size; ++i) part.points[i] = cloud.point(i);
  part.times_s.assign(cloud.times_s.begin(), cloud.times_s.end());
  part.intensities.assign(cloud.intensities.begin(), cloud.intensities.end());
  held_footprints_.push_back(footprint);
}

SweepAssembler::Step SweepAssembler::release() {
  const auto sweep = std::make_shared<Scan>();
  sweep->stamp_ns = held_.back().stamp_ns;
  bool is_rigid = true;
  for (const Scan& part : held_) {
    const auto offset_s = static_cast<float>(seconds_between(sweep->stamp_ns, part.stamp_ns));
    is_rigid = is_rigid && offset_s == 0 && part.times_s.empty();
    sweep->points.insert(sweep->points.end(), part.points.begin(), part.points.end());
    sweep->intensities.insert(sweep->intensities.end(), part.intensities.begin(), part.intensities.end());
    for (const float time_s : part.times_s) sweep->times_s.push_back(offset_s + time_s);
    sweep->times_s.resize(sweep->points.size(), offset_s);
  }
  if (is_rigid) sweep->times_s.clear();
  if (sweep->intensities.size() != sweep->points.size()) sweep->intensities.clear();
  const auto parts = static_cast<int>(held_.size());
  held_.clear();
  held_footprints_.clear();
  return {parts, sweep};
}

// A sweep is given as soon as it has the usual number of parts, so joining adds no delay.
SweepAssembler::Step SweepAssembler::add(const ScanView& cloud) {
  if (!is_sound(cloud)) return {};
  const Footprint footprint = footprint_of(cloud);
  const bool is_first_run = run_lengths_.empty();
  if (!run_.empty() && !belongs(run_, footprint)) {
    if (run_lengths_.size() == 3) run_lengths_.erase(run_lengths_.begin());
    run_lengths_.push_back(run_.size());
    run_.clear();
  }
  run_.push_back(footprint);
  if (run_lengths_.empty()) {
    // Nothing tells yet whether the very first cloud is whole. It is used at once, and kept in case it is not.
    hold(cloud, footprint);
    return {run_.size() == 1 ? 1 : 0, nullptr};
  }
  if (usual_parts() == 1) {
    held_.clear();
    held_footprints_.clear();
    return {};
  }
  if (!held_.empty() && (is_first_run || !belongs(held_footprints_, footprint))) {
    Step step = release();
    step.replaces_first = is_first_run;
    hold(cloud, footprint);
    return step;
  }
  hold(cloud, footprint);
  return held_.size() >= usual_parts() ? release() : Step{0, nullptr};
}

}  // namespace tharsis
