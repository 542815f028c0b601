#pragma once

#include <string>

#include "tharsis/scan.hpp"

namespace tharsis {

/// Something that happened, and when. Warnings, `events.csv`, the report and ROS diagnostics are views of these.
struct Event {
  /// One of the words that docs/trust.md lists, such as "gap" or "gyro_bias". Later releases may add more.
  std::string kind;
  /// The stamps of the first and the last estimate that it touched.
  TimeNs start_ns = 0;
  TimeNs end_ns = 0;
  /// One line: what was seen, and what to do.
  std::string text;
};

}  // namespace tharsis
