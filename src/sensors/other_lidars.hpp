#pragma once

#include <deque>
#include <optional>

#include "geometry/pose.hpp"
#include "sensors/scan_clock.hpp"
#include "sensors/sweep.hpp"

namespace tharsis {

/// The LiDARs beside the first. Their points wait here, and then join the first's sweeps in its frame, each at its own
/// time. So the rest of the engine sees one sensor, whatever their rates and phases.
class OtherLidars {
 public:
  explicit OtherLidars(const Options::Points& options);

  bool empty() const { return lidars_.empty(); }
  int size() const { return static_cast<int>(lidars_.size()); }
  void add_lidar(std::string name, const Pose& T_lidar_other);
  const std::string& name(int lidar) const { return lidars_[lidar].name; }
  /// For the sweeps to come.
  Pose& T_lidar_other(int lidar) { return lidars_[lidar].T_lidar_other; }

  void add_scan(int lidar, const ScanView& scan, bool with_contrast);
  /// Adds the points up to the end of the first LiDAR's sweep, which may be empty. Returns whether there were any.
  bool merge(TimeNs stamp_ns, const ScanClock::Tick& tick, Sweep& sweep, Findings& findings);

  /// The stamp for an empty sweep that the others can fill, in place of one that the first LiDAR has left out.
  /// `next_ns` is that of its next scan. Without one, the others must have run on for longer than a driver may lag.
  std::optional<TimeNs> missing_ns(std::optional<TimeNs> next_ns) const;

 private:
  struct Waiting {
    TimeNs stamp_ns = 0;
    Sweep sweep;
    /// The points up to this time have been taken, or were too late.
    float taken_s = -std::numeric_limits<float>::infinity();
  };
  struct Lidar {
    std::string name;
    Pose T_lidar_other;
    Downsampler downsampler;
    std::deque<Waiting> waiting{};
    std::optional<Finding> fault{};
    /// When it last gave points, on the engine's clock.
    std::optional<double> heard_s{};
  };

  static float take(Lidar& lidar, TimeNs stamp_ns, float earliest_s, float end_s, Sweep& sweep);

  Options::Points options_;
  std::vector<Lidar> lidars_;
  /// Of the last sweep.
  std::optional<TimeNs> last_ns_;
  double last_start_s_ = 0;
  double period_s_ = 0;
  std::optional<double> first_s_;
};

}  // namespace tharsis
