#pragma once

#include <optional>

#include "odometry/warnings.hpp"
#include "tharsis/scan.hpp"

namespace tharsis {

/// Turns the scans' stamps into the engine's clock, which starts at zero and neither jumps nor goes back.
class ScanClock {
 public:
  /// Nothing for a stamp that repeats or goes back.
  std::optional<double> admit(TimeNs stamp_ns, Warnings& warnings);
  /// Any stamp near the last admitted one.
  double time_s(TimeNs stamp_ns) const;

 private:
  double advance(TimeNs stamp_ns, double step_s);

  std::optional<TimeNs> last_ns_;
  double last_s_ = 0;
  double period_s_ = 0.1;
  /// The stamps in a row that went back and agree with each other.
  int backward_count_ = 0;
  TimeNs first_backward_ns_ = 0;
  TimeNs last_backward_ns_ = 0;
};

}  // namespace tharsis
