#include "sensors/sweep.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "sensors/point_order.hpp"
#include "sensors/time_extremes.hpp"

namespace tharsis {
namespace {

/// No LiDAR sweeps for longer or stamps its sweep further away: such times have the wrong unit or base.
constexpr float kLongestSweepS = 2.0F;
constexpr float kShortestSweepS = 1e-5F;
constexpr int kMostPasses = 6;
/// No mobile LiDAR has half of its returns further away, and in millimetres every one has.
constexpr float kFarthestMedianM = 500.0F;

RawPoints raw_points(const ScanView& scan) {
  if (!scan.times_s.empty() && scan.times_s.size() != scan.size) {
    throw std::invalid_argument("the scan has " + std::to_string(scan.size) + " points but " +
                                std::to_string(scan.times_s.size()) + " times: give one per point, or none");
  }
  if (scan.size > 0 && (scan.xyz == nullptr || scan.stride < 3)) {
    throw std::invalid_argument("the scan's view needs memory and a stride of at least 3 floats");
  }
  return {scan.xyz, scan.stride, scan.times_s.empty() ? nullptr : scan.times_s.data(), scan.size};
}

std::optional<Finding> fault_of(const TimeSpan& span, bool timed) {
  if (span.first_s > span.last_s) return Finding{EventKind::kNoPoints};
  if (!timed) return std::nullopt;
  if (span.last_s - span.first_s < kShortestSweepS) return Finding{EventKind::kEqualPointTimes};
  if (std::max(span.last_s, 0.F) - std::min(span.first_s, 0.F) > kLongestSweepS)
    return Finding{EventKind::kWidePointTimes};
  return std::nullopt;
}

PointColumns& unsorted_points() {
  thread_local PointColumns points;
  return points;
}

float typical_range_m(const PointColumns& points) {
  const std::size_t step = points.size() / 256 + 1;
  float log_sum = 0;
  float count = 0;
  for (std::size_t i = 0; i < points.size(); i += step) {
    log_sum += std::log(points[0][i] * points[0][i] + points[1][i] * points[1][i] + points[2][i] * points[2][i]);
    ++count;
  }
  return count > 0 ? std::exp(0.5F * log_sum / count) : 1.F;
}

/// From a few points, in range or not.
void find_centre(const ScanView& scan, Sweep& sweep) {
  // A prime, so as not to fall in step with the beams.
  constexpr std::size_t kSamples = 127;
  std::vector<Eigen::Vector3f> points;
  for (std::size_t i = 0; i < std::min(kSamples, scan.size); ++i) {
    const Eigen::Vector3f point = scan.point(i * scan.size / std::min(kSamples, scan.size));
    if (point.allFinite() && !point.isZero(0)) points.push_back(point);
  }
  if (points.empty()) return;
  const auto median = [&](const auto& of) {
    std::ranges::nth_element(points, points.begin() + std::ssize(points) / 2, {}, of);
    return of(points[points.size() / 2]);
  };
  for (int axis = 0; axis < 3; ++axis) sweep.centre[axis] = median([&](const auto& point) { return point[axis]; });
  sweep.spread_m = std::sqrt(median([&](const auto& point) { return (point - sweep.centre).squaredNorm(); }));
}

}  // namespace

void Sweep::take_as_deskewed(std::optional<double> after_s) {
  const float wanted_s = after_s ? std::max(static_cast<float>(*after_s - stamp_s) + kShortestSweepS, 0.F) : 0;
  first_s = last_s = rigid() ? 0 : std::clamp(wanted_s, first_s, last_s);
}

std::optional<Finding> Downsampler::downsample(const ScanView& scan, Sweep& sweep) {
  const RawPoints points = raw_points(scan);
  DownsamplingRule rule{static_cast<float>(options_.min_range_m), static_cast<float>(options_.max_range_m), 0};
  TimeSpan span;
  PointColumns& kept = unsorted_points();
  // The last scan's rule nearly always fits this one, so a second pass is rare.
  for (int pass = 0; pass < kMostPasses; ++pass) {
    rule.full_range_m = options_.budget > 0 ? full_range_m_ : 0;
    span = downsample_points(points, rule, kept);
    if (options_.budget == 0) break;
    const float share = static_cast<float>(kept.size()) / static_cast<float>(options_.budget);
    full_range_m_ = std::clamp(full_range_m_ * std::pow(std::max(share, 0.01F), 0.7F), rule.min_range_m, 1e4F);
    if ((share > 0.7F && share < 1.3F) || full_range_m_ == rule.full_range_m) break;
  }
  const std::optional<Finding> fault = fault_of(span, points.times_s != nullptr);
  sweep.first_s = fault ? 0 : span.first_s;
  sweep.last_s = fault ? 0 : span.last_s;
  span_ = {sweep.first_s, sweep.last_s};
  sort_along_sweep(kept, span_, sweep.points);
  sweep.typical_range_m = typical_range_m(sweep.points);
  // It holds through small changes of range, since a level that is left out for a while goes stale.
  const float cell_m = sweep.typical_range_m / kCellsPerRange;
  if (sweep.usable() && std::abs(cell_m - least_cell_m_) > 0.2F * cell_m) least_cell_m_ = cell_m;
  sweep.least_cell_m = options_.budget > 0 ? least_cell_m_ : 0;
  used_range_m_ = rule.full_range_m;
  find_centre(scan, sweep);
  if (sweep.spread_m > kFarthestMedianM) return Finding{EventKind::kMillimetres, sweep.spread_m};
  if (sweep.centre.norm() > kFarthestMedianM) return Finding{EventKind::kFixedFrame, sweep.centre.norm()};
  return !fault && sweep.points.size() == 0 ? Finding{EventKind::kAllOutOfRange} : fault;
}

void Downsampler::add_denser(const ScanView& scan, Sweep& sweep) const {
  const auto min_range_m = static_cast<float>(options_.min_range_m);
  if (used_range_m_ <= min_range_m) return;
  PointColumns& kept = unsorted_points();
  downsample_points(raw_points(scan),
                    {min_range_m, static_cast<float>(options_.max_range_m), used_range_m_ / std::sqrt(Sweep::kDenser)},
                    kept);
  sort_along_sweep(kept, span_, sweep.denser);
}

float last_time_s(const ScanView& scan) {
  const RawPoints points = raw_points(scan);
  if (points.times_s == nullptr) return 0;
  thread_local PointColumns none;
  const auto returns = extreme_returns(scan, scan.times_s);
  const TimeSpan span = returns ? TimeSpan{scan.times_s[(*returns)[0]], scan.times_s[(*returns)[1]]}
                                : downsample_points(points, {.min_range_m = 1, .max_range_m = 0}, none);
  return fault_of(span, true) ? 0 : span.last_s;
}

}  // namespace tharsis
