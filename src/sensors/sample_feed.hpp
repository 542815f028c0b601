#pragma once

#include <algorithm>
#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "base/time.hpp"

namespace tharsis {

/// Deals the samples of another sensor out to the scans, in their order, with bounded memory. The hard part is a clock
/// that jumps: the samples must neither get stuck behind a stamp in the future nor all pour out after one in the past.
/// The synchroniser pushes samples into one as they arrive, and a recording lets one pull them from its file.
template <class Sample>
class SampleFeed {
 public:
  /// Gives the next sample, or nothing at the end.
  using Source = std::function<std::optional<Sample>()>;

  SampleFeed() = default;
  explicit SampleFeed(Source source) : source_(std::move(source)) {}

  void push(const Sample& sample) {
    if (ahead_.size() == kMostQueued) ahead_.pop_front();
    ahead_.push_back(sample);
  }
  /// Those that have come and have not been taken.
  const std::deque<Sample>& queued() const { return ahead_; }

  /// The samples up to `horizon_ns`, for a scan stamped `stamp_ns`.
  void take(TimeNs stamp_ns, TimeNs horizon_ns, std::vector<Sample>& samples) {
    samples.clear();
    stamp_ns = tame(stamp_ns);
    if (!last_scan_ns_) {
      while (peek(0) && *peek(0) < stamp_ns - kJumpNs && !steps_back(1)) pass(nullptr);
    }
    const TimeNs last_scan_ns = last_scan_ns_.value_or(stamp_ns);
    last_scan_ns_ = stamp_ns;
    if (stamp_ns < last_scan_ns - kStepNs) pass_old_clock(horizon_ns, samples);

    while (const auto next_ns = peek(0)) {
      const bool is_stray = steps_back(1) && (!last_ns_ || *next_ns > *last_ns_ + kStepNs);
      if (!is_stray && (*next_ns > horizon_ns || must_wait(*next_ns, stamp_ns, last_scan_ns))) break;
      if (samples.size() == kMostSamples) samples.erase(samples.begin(), samples.begin() + kMostSamples / 2);
      has_met_scans_ = has_met_scans_ || (*next_ns <= horizon_ns && *next_ns > stamp_ns - kJumpNs);
      pass(&samples);
    }
  }

  /// The stamp of the first sample, if none so far has been near the scans.
  std::optional<TimeNs> stamp_apart_ns() const { return has_met_scans_ ? std::nullopt : first_ns_; }

 private:
  static constexpr TimeNs kStepNs = 500'000'000;
  static constexpr TimeNs kJumpNs = 10'000'000'000;
  /// After a minute, dead reckoning is worth nothing, so a longer step may as well wait to be confirmed.
  static constexpr TimeNs kLongestBridgeNs = 60'000'000'000;
  static constexpr std::size_t kMostSamples = 100'000;
  static constexpr std::size_t kMostQueued = 20 * kMostSamples;
  static constexpr std::size_t kSearchedSamples = 2000;
  static constexpr int kPatienceScans = 4;

  /// Far enough from the ends of the clock that no step overflows.
  static TimeNs tame(TimeNs stamp_ns) {
    constexpr TimeNs kLatestNs = std::numeric_limits<TimeNs>::max() - 2 * kLongestBridgeNs;
    return std::clamp(stamp_ns, -kLatestNs, kLatestNs);
  }

  std::optional<TimeNs> peek(std::size_t index) {
    while (ahead_.size() <= index && source_ && !ended_) {
      const std::optional<Sample> sample = source_();
      ended_ = !sample;
      if (sample) ahead_.push_back(*sample);
      if (sample && !first_ns_) first_ns_ = sample->stamp_ns;
    }
    return index < ahead_.size() ? std::optional(tame(ahead_[index].stamp_ns)) : std::nullopt;
  }

  bool steps_back(std::size_t index) {
    const auto stamp_ns = peek(index);
    return stamp_ns && *stamp_ns < tame(ahead_[index - 1].stamp_ns) - kStepNs;
  }

  void pass(std::vector<Sample>* samples) {
    if (samples != nullptr) samples->push_back(ahead_.front());
    last_ns_ = tame(ahead_.front().stamp_ns);
    ahead_.pop_front();
    waited_scans_ = 0;
  }

  // The scans' clock went back. If the samples' does so soon, those before its step are the past.
  void pass_old_clock(TimeNs horizon_ns, std::vector<Sample>& samples) {
    if (peek(0).value_or(horizon_ns) <= horizon_ns) return;
    for (std::size_t index = 1; index < kSearchedSamples && peek(index); ++index) {
      if (!steps_back(index)) continue;
      for (; index > 0; --index) pass(&samples);
      return;
    }
  }

  // Only one of the two clocks has jumped so far, so the next scans have to show what is going on.
  bool must_wait(TimeNs next_ns, TimeNs stamp_ns, TimeNs last_scan_ns) {
    if (stamp_ns > last_scan_ns + kLongestBridgeNs)
      return next_ns > last_scan_ns + kStepNs && next_ns < stamp_ns - kJumpNs;
    if (!last_ns_ || next_ns >= std::min(*last_ns_, stamp_ns) - kStepNs) return false;
    const bool is_stray = peek(1).value_or(*last_ns_) >= *last_ns_;
    return !is_stray && ++waited_scans_ <= kPatienceScans;
  }

  Source source_;
  std::deque<Sample> ahead_;
  bool ended_ = false;
  bool has_met_scans_ = false;
  int waited_scans_ = 0;
  std::optional<TimeNs> first_ns_;
  std::optional<TimeNs> last_ns_;
  std::optional<TimeNs> last_scan_ns_;
};

}  // namespace tharsis
