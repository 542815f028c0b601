#include "io/other_scans.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sensors/time_extremes.hpp"

namespace tharsis::io {
namespace {

/// The LiDARs of a rig start and stop within this time of each other, and no sweep is longer.
constexpr double kSlackS = 1.0;
constexpr std::size_t kRememberedSteps = 5;

}  // namespace

TimeNs latest_ns(const Scan& scan) {
  const double end_s = extremes<float>(scan.times_s)[1];
  return scan.stamp_ns + (end_s > -1e3 ? static_cast<TimeNs>(std::ceil(end_s * 1e9)) : 0);
}

bool OtherScans::Lidar::read_one() {
  Measurements measurements;
  if (!recording->next(measurements)) return false;
  const TimeNs stamp_ns = measurements.scan.stamp_ns;
  later.push_back({stamp_ns, std::make_shared<Scan>(std::move(measurements.scan))});
  return true;
}

bool OtherScans::Lidar::runs_past(TimeNs stamp_ns) {
  constexpr std::size_t kMostLookedAt = 128;
  if (!feed.queued().empty() && feed.queued().back().stamp_ns > stamp_ns) return true;
  while (later.empty() || later.back().stamp_ns <= stamp_ns) {
    if (later.size() == kMostLookedAt || !read_one()) return false;
  }
  return true;
}

void OtherScans::add(std::unique_ptr<Recording> recording) {
  Lidar& lidar = lidars_.emplace_back(Lidar{std::move(recording)});
  lidar.feed = SampleFeed<Stamped>([this, &lidar]() -> std::optional<Stamped> {
    constexpr int kMostOldScans = 16;
    if (lidar.later.empty() && !lidar.read_one()) return std::nullopt;
    Stamped next = std::move(lidar.later.front());
    lidar.later.pop_front();
    // A topic on an earlier clock comes all at once.
    const bool is_old = seconds_between(next.stamp_ns, last_ns_.value_or(next.stamp_ns)) > kSlackS;
    if (++lidar.read_in_step > kMostOldScans && is_old) next.scan.reset();
    return next;
  });
}

std::optional<TimeNs> OtherScans::missing_ns() {
  if (!last_ns_ || steps_s_.empty()) return std::nullopt;
  std::vector<double> steps_s(steps_s_.begin(), steps_s_.end());
  std::ranges::sort(steps_s);
  const double period_s = steps_s[steps_s.size() / 2];
  const TimeNs usual_ns = stamp_after(*last_ns_, period_s);
  std::optional<TimeNs> earliest_ns;
  for (Lidar& lidar : lidars_) {
    if (!lidar.met || lidar.feed.queued().empty() || lidar.feed.queued().front().stamp_ns < *last_ns_) continue;
    // It may have had a gap too.
    const TimeNs own_ns = lidar.feed.queued().front().stamp_ns;
    const TimeNs due_ns = seconds_between(usual_ns, own_ns) > kSlackS ? own_ns : usual_ns;
    const bool is_missing = first_.empty() ? stands_in_ || lidar.runs_past(stamp_after(due_ns, kSlackS))
                                           : std::ranges::all_of(first_, [&](const Scan& scan) {
                                               return seconds_between(due_ns, scan.stamp_ns) > 0.75 * period_s;
                                             });
    if (is_missing) earliest_ns = std::min(earliest_ns.value_or(due_ns), due_ns);
  }
  return earliest_ns;
}

void OtherScans::deal(TimeNs end_ns, std::vector<OtherScan>& scans) {
  const TimeNs stamp_ns = last_ns_.value_or(end_ns);
  std::vector<Stamped> taken;
  for (int number = 0; Lidar & lidar : lidars_) {
    lidar.read_in_step = 0;
    // A scan that is stamped at its end may begin a whole sweep earlier.
    const Scan* next = lidar.feed.queued().empty() ? nullptr : lidar.feed.queued().front().scan.get();
    const float first_s =
        next == nullptr || next->times_s.empty() ? 0 : std::min(next->times_s.front(), next->times_s.back());
    lidar.feed.take(stamp_ns, stamp_after(end_ns, first_s < 0 ? std::min<double>(-first_s, kSlackS) : 0), taken);
    for (const Stamped& one : taken) {
      if (!one.scan || seconds_between(one.stamp_ns, stamp_ns) > kSlackS) continue;
      lidar.met = lidar.met || one.stamp_ns <= end_ns;
      scans.push_back({number, std::move(*one.scan)});
    }
    ++number;
  }
}

std::optional<TimeNs> OtherScans::next(const ReadScan& read_first, Measurements& measurements) {
  Scan& scan = measurements.scan;
  while (first_.size() < 2 && !first_ended_) {
    first_ended_ = !read_first(scan);
    if (!first_ended_) first_.push_back(std::exchange(scan, {}));
  }
  measurements.other_scans.clear();
  const std::optional<TimeNs> empty_ns = missing_ns();
  if (!empty_ns && first_.empty()) return std::nullopt;
  if (empty_ns) {
    scan = {*empty_ns, {}, {}, {}};
  } else {
    scan = std::move(first_.front());
    first_.pop_front();
    sweep_s_ = scan.points.empty() ? sweep_s_ : seconds_between(scan.stamp_ns, latest_ns(scan));
    const bool is_stray =
        last_ns_ && !first_.empty() && *last_ns_ < first_[0].stamp_ns && first_[0].stamp_ns < scan.stamp_ns;
    if (is_stray) return latest_ns(scan);
    if (last_ns_ && !stands_in_ && scan.stamp_ns > *last_ns_)
      steps_s_.push_back(seconds_between(*last_ns_, scan.stamp_ns));
    if (steps_s_.size() > kRememberedSteps) steps_s_.pop_front();
  }
  stands_in_ = empty_ns.has_value();
  last_ns_ = scan.stamp_ns;
  const TimeNs end_ns = stamp_after(scan.stamp_ns, sweep_s_);
  deal(end_ns, measurements.other_scans);
  return end_ns;
}

std::vector<std::string> OtherScans::take_warnings() {
  std::vector<std::string> warnings;
  for (const Lidar& lidar : lidars_) std::ranges::move(lidar.recording->take_warnings(), std::back_inserter(warnings));
  return warnings;
}

}  // namespace tharsis::io
