#pragma once

#include <cstdlib>
#include <deque>
#include <utility>

#include "base/time.hpp"
#include "run/scan_reader.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis {

/// Scans that wait for IMU samples which are stamped late, and so come with later scans. It copies no point.
class HeldScans {
 public:
  bool empty() const { return readings_.empty(); }
  const Reading& front() const { return readings_.front(); }

  /// Waiting longer is of no use: the IMU has stopped, or a clock has jumped.
  bool is_full() const {
    return readings_.size() > kMostScans || std::abs(seconds(readings_.back()) - seconds(front())) >= kLongestWaitS;
  }

  /// No sample after this stamp is waited for.
  TimeNs horizon_ns() const { return stamp_after(end_time_ns(readings_.back().measurements.scan), kLongestWaitS); }

  /// Leaves the memory of an earlier scan in `reading`.
  void push(Reading& reading) { readings_.push_back(std::exchange(reading, std::move(spare_))); }

  void pop() {
    spare_ = std::move(readings_.front());
    readings_.pop_front();
  }

 private:
  /// The largest time offset that the odometry estimates, 0.5 s, and two periods of the slowest IMU.
  static constexpr double kLongestWaitS = 0.6;
  /// That time at 100 Hz, for stamps that stand still.
  static constexpr std::size_t kMostScans = 60;

  static double seconds(const Reading& reading) {
    return 1e-9 * static_cast<double>(reading.measurements.scan.stamp_ns);
  }

  std::deque<Reading> readings_;
  Reading spare_;
};

}  // namespace tharsis
