#include "sensors/scan_clock.hpp"

#include <algorithm>

#include "base/time.hpp"

namespace tharsis {
namespace {

// The rules for a jump, as docs/inputs.md gives them.
constexpr double kLongestGapS = 10.0;
constexpr int kBackwardStampsForJump = 3;

/// Nearly every LiDAR's, until the stamps tell.
constexpr double kAssumedPeriodS = 0.1;
constexpr std::size_t kRememberedSteps = 16;

}  // namespace

double ScanClock::time_s(TimeNs stamp_ns) const {
  return last_ ? last_->time_s + seconds_between(last_->stamp_ns, stamp_ns) : 0;
}

// The second longest step: one gap does not change it, and it covers a recording whose rate is uneven.
double ScanClock::period_s() const {
  if (steps_s_.size() < 2) return steps_s_.empty() ? kAssumedPeriodS : steps_s_.front();
  double longest_s = 0;
  double second_s = 0;
  for (const double step_s : steps_s_) {
    second_s = std::max(second_s, std::min(step_s, longest_s));
    longest_s = std::max(longest_s, step_s);
  }
  return second_s;
}

bool ScanClock::revokes(TimeNs stamp_ns) const {
  if (!before_last_ || !last_ || stamp_ns <= before_last_->stamp_ns || stamp_ns > last_->stamp_ns) return false;
  // Were the last stamp a stray one, this scan would be due two periods after the one before that.
  const double usual_s = steps_s_.size() > 1 ? period_s() : kAssumedPeriodS;
  const double off_s = std::abs(seconds_between(before_last_->stamp_ns, stamp_ns) - 2 * usual_s);
  return off_s < seconds_between(stamp_ns, last_->stamp_ns);
}

ScanClock::Tick ScanClock::advance(TimeNs stamp_ns, double step_s) {
  last_ = {stamp_ns, last_ ? last_->time_s + step_s : 0};
  before_last_.reset();
  backward_count_ = 0;
  return {.time_s = last_->time_s, .period_s = period_s()};
}

std::optional<ScanClock::Tick> ScanClock::admit(TimeNs stamp_ns, bool bridged, Findings& findings) {
  if (!last_) return advance(stamp_ns, 0);
  const bool revokes_last = revokes(stamp_ns);
  if (revokes_last) {
    steps_s_.pop_back();
    findings.push_back({EventKind::kStrayStamp, seconds_between(stamp_ns, last_->stamp_ns) + period_s()});
    last_ = before_last_;
  }
  const Anchor from = last_.value_or(Anchor());
  double step_s = seconds_between(from.stamp_ns, stamp_ns);
  if (step_s <= 0) return step_back(stamp_ns, findings);

  // To the nearest whole period: late if one scan is missing, and a gap if more are.
  const double missing = std::round(step_s / period_s()) - 1;
  const bool jumped = step_s > kLongestGapS && !bridged;
  const bool after_gap = !jumped && missing > 1 && steps_s_.size() > 1 && !revokes_last;
  if (after_gap) findings.push_back({EventKind::kGap, step_s - period_s()});
  if (jumped) {
    findings.push_back({EventKind::kClockJump, step_s - period_s()});
    step_s = period_s();
  }
  if (steps_s_.size() == kRememberedSteps) steps_s_.pop_front();
  steps_s_.push_back(step_s);
  Tick tick = advance(stamp_ns, step_s);
  tick.after_gap = after_gap;
  tick.tentative = missing > 0;
  tick.revokes_last = revokes_last;
  if (tick.tentative) before_last_ = from;
  return tick;
}

std::optional<ScanClock::Tick> ScanClock::step_back(TimeNs stamp_ns, Findings& findings) {
  const double since_backward_s = seconds_between(last_backward_ns_, stamp_ns);
  if (backward_count_ == 0 || since_backward_s <= 0 || since_backward_s > kBackwardStampsForJump * period_s()) {
    backward_count_ = 0;
    first_backward_ns_ = stamp_ns;
  }
  last_backward_ns_ = stamp_ns;
  if (++backward_count_ < kBackwardStampsForJump) {
    findings.push_back({EventKind::kSkippedScan});
    return std::nullopt;
  }
  const double elapsed_s = period_s() + seconds_between(first_backward_ns_, stamp_ns);
  findings.push_back({EventKind::kClockJump, seconds_between(last_ns().value_or(stamp_ns), stamp_ns) - elapsed_s});
  return advance(stamp_ns, elapsed_s);
}

}  // namespace tharsis
