#pragma once

#include <gmock/gmock.h>

#include "support/world.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis {

/// Feeds an `Odometry` from a simulated world, and holds it against the truth.
struct Drive {
  explicit Drive(Motion path, const Options& options = {}, int threads = 1)
      : motion(std::move(path)), odometry(options, threads) {}

  /// The scans `first` to `last - 1`.
  Drive& run(int first, int last) {
    for (int i = first; i < last; ++i) {
      for (; edit_imu && next_imu * 0.005 < (i + 1) * period_s + 0.07 + imu_lead_s; ++next_imu) {
        ImuSample sample = world.imu(motion, next_imu * 0.005, T_lidar_imu);
        if (edit_imu(sample)) odometry.add_imu(sample);
      }
      Scan scan = world.scan(motion, i * period_s, period_s);
      if (edit_scan) edit_scan(i, scan);
      estimates.push_back(odometry.add_scan(scan));
      true_times_s.push_back(i * period_s + static_cast<double>(estimates.back().stamp_ns - scan.stamp_ns) / 1e9);
    }
    for (std::string& warning : odometry.take_warnings()) warnings.push_back(std::move(warning));
    return *this;
  }

  Pose truth(double time_s) const { return motion(true_times_s.front()).inverse() * motion(time_s); }

  /// Of the last estimate.
  double error_m() const {
    return (estimates.back().T_odom_lidar.translation() - truth(true_times_s.back()).position).norm();
  }

  int count(Status status) const {
    return static_cast<int>(std::count_if(estimates.begin(), estimates.end(),
                                          [&](const Estimate& estimate) { return estimate.status == status; }));
  }

  /// Each once, in the order of their first ends.
  std::vector<std::string> event_kinds() {
    for (Event& event : odometry.take_events()) events.push_back(std::move(event));
    std::vector<std::string> kinds;
    for (const std::vector<Event>& list : {events, odometry.ongoing_events()}) {
      for (const Event& event : list) {
        if (std::ranges::count(kinds, event.kind) == 0) kinds.push_back(event.kind);
      }
    }
    return kinds;
  }

  Motion motion;
  Odometry odometry;
  World world = World::hall();
  double period_s = 0.1;
  Pose T_lidar_imu;
  /// How much earlier than usual the samples are added.
  double imu_lead_s = 0;
  std::function<void(int, Scan&)> edit_scan;
  /// Unset for no IMU. Returns false to drop the sample.
  std::function<bool(ImuSample&)> edit_imu;

  std::vector<Estimate> estimates;
  std::vector<double> true_times_s;
  std::vector<std::string> warnings;
  std::vector<Event> events;
  int next_imu = -4;
};

inline bool sound_imu(ImuSample& /*sample*/) { return true; }

inline auto one_warning_about(const std::string& words) { return testing::ElementsAre(testing::HasSubstr(words)); }

}  // namespace tharsis
