#include "sensors/other_lidars.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/statistics.hpp"
#include "base/time.hpp"

namespace tharsis {
namespace {

/// No driver hands a scan over later than this.
constexpr double kLongestLagS = 0.5;
constexpr std::size_t kMostWaiting = 256;
/// Of the budget, for each other LiDAR. The rest of its time goes to its extrinsics.
constexpr double kBudgetShare = 0.5;
/// A LiDAR that looks at the ground before it still keeps this share of the points of the one that sees furthest.
constexpr double kLeastShare = 0.15;

// A LiDAR that faces a near wall would cover it so densely that its noise outweighs all that the others see. So each
// keeps points in proportion to the surface that it sees.
void even_out(Sweep& sweep, std::span<const float> ranges_m, int budget) {
  std::vector<std::size_t>& ends = sweep.lidar_ends;
  std::vector<double> shares;
  for (const float range_m : ranges_m) {
    shares.push_back(range_m > 0 ? std::max<double>(std::pow(range_m / std::ranges::max(ranges_m), 2), kLeastShare)
                                 : 0);
  }
  const double total = budget * (1 + kBudgetShare * static_cast<double>(ends.size() - 1));
  const double most = total / std::accumulate(shares.begin(), shares.end(), 0.0);
  std::size_t begin = 0;
  std::size_t size = 0;
  double log_ranges = 0;
  for (std::size_t lidar = 0; lidar < ends.size(); ++lidar) {
    const std::size_t count = ends[lidar] - begin;
    const std::size_t kept = budget > 0 ? std::min(count, static_cast<std::size_t>(most * shares[lidar]) + 1) : count;
    for (std::size_t i = 0; i < kept; ++i) {
      std::array<float, 4> row{};
      sweep.points.get<4>(begin + i * count / kept, 0, row.data());
      sweep.points.set<4>(size++, 0, row.data());
    }
    if (kept > 0) log_ranges += static_cast<double>(kept) * std::log(ranges_m[lidar]);
    begin = std::exchange(ends[lidar], size);
  }
  sweep.points.resize(size);
  sweep.typical_range_m = static_cast<float>(std::exp(log_ranges / static_cast<double>(size)));
}

}  // namespace

OtherLidars::OtherLidars(const Options::Points& options) : options_(options) {}

void OtherLidars::add_lidar(std::string name, const Pose& T_lidar_other) {
  lidars_.push_back({std::move(name), T_lidar_other, Downsampler(options_)});
}

void OtherLidars::add_scan(int number, const ScanView& scan, bool with_contrast) {
  Lidar& lidar = lidars_[number];
  Waiting next{scan.stamp_ns, {}};
  const std::optional<Finding> fault = lidar.downsampler.downsample(scan, next.sweep);
  // A LiDAR with no points shows as a silent one.
  if (fault && fault->kind != EventKind::kNoPoints && fault->kind != EventKind::kAllOutOfRange) {
    lidar.fault = {fault->kind, fault->value, lidar.name + ": "};
  }
  if (next.sweep.points.size() == 0) return;
  if (with_contrast) lidar.downsampler.add_contrast(scan, next.sweep);
  if (lidar.waiting.size() == kMostWaiting) lidar.waiting.pop_front();
  lidar.waiting.push_back(std::move(next));
}

/// The two times count from the stamp. Returns the typical range of the points, or 0 if there are none.
float OtherLidars::take(Lidar& lidar, TimeNs stamp_ns, float earliest_s, float end_s, Sweep& sweep) {
  const Eigen::Isometry3f T = lidar.T_lidar_other.isometry().cast<float>();
  PointColumns& points = sweep.points;
  float range_m = 0;
  for (Waiting& scan : lidar.waiting) {
    const Sweep& own = scan.sweep;
    const auto offset_s = static_cast<float>(seconds_between(stamp_ns, scan.stamp_ns));
    const float from_s = std::max(scan.taken_s, std::nextafter(earliest_s - offset_s, -1e9F));
    const float to_s = end_s - offset_s;
    if (to_s < own.first_s) continue;
    scan.taken_s = std::max(scan.taken_s, to_s);
    const auto merged_time_s = [&](float time_s) -> std::optional<float> {
      if (own.rigid()) time_s = own.last_s;
      if (time_s <= from_s || time_s > to_s) return std::nullopt;
      return std::clamp(time_s + offset_s, earliest_s, end_s);
    };
    const std::size_t before = points.size();
    for (std::size_t i = 0; i < own.points.size(); ++i) {
      const std::optional<float> time_s = merged_time_s(own.points[kPointTime][i]);
      if (!time_s) continue;
      const Eigen::Vector3f point = T * Eigen::Vector3f(own.points[0][i], own.points[1][i], own.points[2][i]);
      points.resize(points.size() + 1);
      points.set<3>(points.size() - 1, 0, point.data());
      points[kPointTime][points.size() - 1] = *time_s;
      sweep.first_s = std::min(sweep.first_s, *time_s);
    }
    if (points.size() == before) continue;
    for (const ContrastPoint& point : own.contrast) {
      if (const auto time_s = merged_time_s(point.time_s))
        sweep.contrast.push_back({T * point.position, *time_s, point.contrast});
    }
    range_m = own.typical_range_m;
    sweep.least_cell_m = std::max(sweep.least_cell_m, own.least_cell_m);
  }
  std::erase_if(lidar.waiting, [](const Waiting& scan) { return scan.taken_s >= scan.sweep.last_s; });
  return range_m;
}

bool OtherLidars::merge(TimeNs stamp_ns, const ScanClock::Tick& tick, Sweep& sweep, Findings& findings) {
  const std::size_t own_points = sweep.points.size();
  if (sweep.rigid()) {
    std::fill_n(sweep.points[kPointTime], own_points, sweep.last_s);
    for (ContrastPoint& point : sweep.contrast) point.time_s = sweep.last_s;
  }
  // The spline still holds the last sweep, so points may be that late.
  const double earliest_s = last_ns_ ? std::max(last_start_s_, sweep.end_s() - 2 * tick.period_s) : sweep.start_s();
  const float from_s = std::min(sweep.first_s, static_cast<float>(earliest_s - sweep.stamp_s));
  first_s_ = first_s_.value_or(sweep.end_s());
  sweep.lidar_ends = {own_points};
  std::vector<float> ranges_m = {own_points > 0 ? sweep.typical_range_m : 0};
  for (Lidar& lidar : lidars_) {
    ranges_m.push_back(take(lidar, stamp_ns, from_s, sweep.last_s, sweep));
    if (ranges_m.back() > 0) lidar.heard_s = sweep.end_s();
    sweep.lidar_ends.push_back(sweep.points.size());
    if (sweep.end_s() - lidar.heard_s.value_or(*first_s_) > std::max(kMemoryS, 3 * tick.period_s)) {
      findings.push_back({EventKind::kLidarSilent, 0, lidar.name});
    }
    if (const std::optional<Finding> fault = std::exchange(lidar.fault, {})) findings.push_back(*fault);
  }
  // The second scan tells the period, which the clock only assumes until then.
  period_s_ = last_ns_ ? tick.period_s : 0;
  last_ns_ = stamp_ns;
  last_start_s_ = sweep.start_s();
  if (sweep.points.size() == own_points) return false;
  even_out(sweep, ranges_m, options_.budget);
  return true;
}

std::optional<TimeNs> OtherLidars::missing_ns(std::optional<TimeNs> next_ns) const {
  if (!last_ns_ || period_s_ == 0) return std::nullopt;
  std::optional<TimeNs> earliest_ns;
  for (const Lidar& lidar : lidars_) {
    // One that was never heard may be on another clock.
    if (!lidar.heard_s) continue;
    const auto first = std::ranges::find_if(lidar.waiting, [&](const Waiting& scan) {
      return scan.stamp_ns > *last_ns_ && scan.stamp_ns <= lidar.waiting.back().stamp_ns;
    });
    if (first == lidar.waiting.end()) continue;
    // The others may have had a gap too.
    const TimeNs usual_ns = stamp_after(*last_ns_, period_s_);
    const TimeNs due_ns = seconds_between(usual_ns, first->stamp_ns) > kLongestLagS ? first->stamp_ns : usual_ns;
    const Waiting& newest = lidar.waiting.back();
    const double covered_s = seconds_between(due_ns, newest.stamp_ns) + newest.sweep.last_s;
    const bool missing = next_ns ? seconds_between(due_ns, *next_ns) > 0.75 * period_s_ && covered_s > period_s_ / 2
                                 : covered_s > period_s_ + kLongestLagS;
    if (missing) earliest_ns = std::min(earliest_ns.value_or(due_ns), due_ns);
  }
  return earliest_ns;
}

}  // namespace tharsis
