#pragma once

#include <deque>
#include <optional>

#include "base/events.hpp"

namespace tharsis {

/// Turns the scans' stamps into the engine's clock, which starts at zero and does not jump.
class ScanClock {
 public:
  struct Tick {
    double time_s = 0;
    /// The usual time from scan to scan.
    double period_s = 0;
    /// Scans are missing before this one.
    bool after_gap = false;
    /// It is later than expected. Only the next stamp can tell a gap from a stray stamp.
    bool tentative = false;
    /// The last tick was a stray one, and this follows the one before it.
    bool revokes_last = false;
  };

  /// Nothing for a stamp that repeats or goes back. `bridged` says that another sensor ran on since the last stamp,
  /// which makes a long step a gap and not a jump of the clock.
  std::optional<Tick> admit(TimeNs stamp_ns, bool bridged, Findings& findings);

  /// For a scan that takes the place of the first.
  Tick move_start(TimeNs stamp_ns) { return advance(stamp_ns, time_s(stamp_ns)); }

  /// Of any stamp near the last admitted one.
  double time_s(TimeNs stamp_ns) const;
  std::optional<TimeNs> last_ns() const { return last_ ? std::optional(last_->stamp_ns) : std::nullopt; }

 private:
  struct Anchor {
    TimeNs stamp_ns = 0;
    double time_s = 0;
  };

  double period_s() const;
  bool revokes(TimeNs stamp_ns) const;
  Tick advance(TimeNs stamp_ns, double step_s);
  std::optional<Tick> step_back(TimeNs stamp_ns, Findings& findings);

  std::optional<Anchor> last_;
  /// While the last is tentative.
  std::optional<Anchor> before_last_;
  std::deque<double> steps_s_;
  /// The stamps in a row that went back and agree with each other.
  int backward_count_ = 0;
  TimeNs first_backward_ns_ = 0;
  TimeNs last_backward_ns_ = 0;
};

}  // namespace tharsis
