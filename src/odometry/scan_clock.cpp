#include "odometry/scan_clock.hpp"

#include <array>
#include <cstdio>

#include "base/time.hpp"

namespace tharsis {
namespace {

constexpr double kLongestGapS = 10.0;
constexpr double kLongestPeriodS = 0.5;
constexpr int kBackwardStampsForJump = 3;

void warn_of_jump(double jump_s, Warnings& warnings) {
  std::array<char, 32> seconds{};
  static_cast<void>(std::snprintf(seconds.data(), seconds.size(), "%+.1f", jump_s));
  warnings.add(Warning::kClockJump, std::string("the scans' clock jumped by ") + seconds.data() +
                                        " s: tracking goes on as if it had not, and poses keep the input's stamps");
}

}  // namespace

double ScanClock::time_s(TimeNs stamp_ns) const {
  return last_s_ + seconds_between(last_ns_.value_or(stamp_ns), stamp_ns);
}

double ScanClock::advance(TimeNs stamp_ns, double step_s) {
  last_ns_ = stamp_ns;
  last_s_ += step_s;
  backward_count_ = 0;
  return last_s_;
}

std::optional<double> ScanClock::admit(TimeNs stamp_ns, Warnings& warnings) {
  if (!last_ns_) return advance(stamp_ns, 0);
  const double step_s = seconds_between(*last_ns_, stamp_ns);
  if (step_s > kLongestGapS) {
    warn_of_jump(step_s - period_s_, warnings);
    return advance(stamp_ns, period_s_);
  }
  if (step_s > 0) {
    if (step_s < kLongestPeriodS) period_s_ = step_s;
    return advance(stamp_ns, step_s);
  }

  const double since_backward_s = seconds_between(last_backward_ns_, stamp_ns);
  if (backward_count_ == 0 || since_backward_s <= 0 || since_backward_s > kLongestPeriodS) {
    backward_count_ = 0;
    first_backward_ns_ = stamp_ns;
  }
  last_backward_ns_ = stamp_ns;
  if (++backward_count_ < kBackwardStampsForJump) {
    warnings.add(Warning::kSkippedScan, "a scan's stamp repeats or goes back: such scans are skipped");
    return std::nullopt;
  }
  const double elapsed_s = period_s_ + seconds_between(first_backward_ns_, stamp_ns);
  warn_of_jump(step_s - elapsed_s, warnings);
  return advance(stamp_ns, elapsed_s);
}

}  // namespace tharsis
