#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <vector>

#include "base/time.hpp"

namespace tharsis::io {

/// Lets a message that was recorded late take its place again. Sorting by stamps would also move one whose stamp is
/// wrong, and shuffle two clocks together. So a message overtakes others only into the very slot that they skip.
class StampOrder {
 public:
  /// The stamp of a waiting message by its index, or nothing past the last that may be read ahead.
  using Peek = std::function<std::optional<TimeNs>(std::size_t)>;

  /// The index of the message to give next. One must be waiting.
  std::size_t choose(const Peek& peek) {
    std::size_t chosen = 0;
    if (!last_ns_) {
      learn_period(peek);
      for (std::size_t steps = 0; steps < kSteps; ++steps) {
        chosen = find(peek, peek(chosen).value_or(0), -period_s(), kSteps).value_or(chosen);
      }
    } else if (seconds_between(*last_ns_, peek(0).value_or(0)) > 1.5 * period_s()) {
      chosen = find(peek, *last_ns_, period_s(), kMostAhead).value_or(0);
    }
    const TimeNs stamp_ns = peek(chosen).value_or(0);
    if (last_ns_) note_step(seconds_between(*last_ns_, stamp_ns));
    last_ns_ = stamp_ns;
    return chosen;
  }

 private:
  static constexpr std::size_t kSteps = 7;
  static constexpr std::size_t kMostAhead = 32;

  static std::optional<std::size_t> find(const Peek& peek, TimeNs from_ns, double step_s, std::size_t most) {
    for (std::size_t i = 0; i <= most; ++i) {
      const std::optional<TimeNs> stamp_ns = peek(i);
      if (!stamp_ns) break;
      if (std::abs(seconds_between(from_ns, *stamp_ns) - step_s) < std::abs(step_s) / 2) return i;
    }
    return std::nullopt;
  }

  void learn_period(const Peek& peek) {
    std::vector<TimeNs> stamps_ns;
    for (std::size_t i = 0; i <= kSteps && peek(i); ++i) stamps_ns.push_back(peek(i).value_or(0));
    std::sort(stamps_ns.begin(), stamps_ns.end());
    for (std::size_t i = 1; i < stamps_ns.size(); ++i) note_step(seconds_between(stamps_ns[i - 1], stamps_ns[i]));
  }

  void note_step(double step_s) {
    if (step_s <= 0) return;
    if (steps_s_.size() == kSteps) steps_s_.erase(steps_s_.begin());
    steps_s_.push_back(step_s);
    sorted_s_ = steps_s_;
    std::sort(sorted_s_.begin(), sorted_s_.end());
  }

  double period_s() const { return sorted_s_.empty() ? 0 : sorted_s_[(sorted_s_.size() - 1) / 2]; }

  std::optional<TimeNs> last_ns_;
  std::vector<double> steps_s_;
  std::vector<double> sorted_s_;
};

}  // namespace tharsis::io
