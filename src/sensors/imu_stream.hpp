#pragma once

#include <deque>
#include <limits>
#include <optional>

#include "geometry/pose.hpp"
#include "tharsis/scan.hpp"

namespace tharsis {

/// What the IMU measured between two times, in the LiDAR's axes at the first.
struct ImuDelta {
  Eigen::Quaterniond rotation = Eigen::Quaterniond::Identity();
  /// The integral of the specific force.
  Eigen::Vector3d velocity = Eigen::Vector3d::Zero();
  Eigen::Vector3d first_rate = Eigen::Vector3d::Zero();
  Eigen::Vector3d last_rate = Eigen::Vector3d::Zero();
  /// The gyro stood at its limit for some of the time.
  bool saturated = false;
};

/// The recent IMU samples, turned into the LiDAR's axes. Times are seconds on the engine's clock.
class ImuStream {
 public:
  void set_mounting(const Pose& T_lidar_imu) { T_lidar_imu_ = T_lidar_imu; }
  const Eigen::Vector3d& position_in_lidar() const { return T_lidar_imu_.position; }
  void scale_acceleration(double factor) { acceleration_scale_ = factor; }

  /// Ignores a sample that is not finite or not newer than the last, unless the clock has clearly jumped back.
  void add(const ImuSample& sample);
  bool ever_fed() const { return ever_fed_; }

  /// `stamp_ns` is `time_s` on the engine's clock. Samples that are long before it are dropped.
  void set_clock(TimeNs stamp_ns, double time_s);

  /// Samples stamped after this are not used, so that the result does not depend on how early they were added.
  void set_horizon(double time_s) { horizon_s_ = time_s; }
  double horizon_s() const { return horizon_s_; }

  /// Nothing if the samples do not cover the interval.
  std::optional<ImuDelta> integrate(double from_s, double to_s, const Eigen::Vector3d& gyro_bias,
                                    const Eigen::Vector3d& accel_bias, double horizon_s) const;
  std::optional<ImuDelta> integrate(double from_s, double to_s) const {
    return integrate(from_s, to_s, Eigen::Vector3d::Zero(), Eigen::Vector3d::Zero(), horizon_s_);
  }
  /// The mean of the gyro's readings: far cheaper than `integrate`, and blind to gaps.
  std::optional<Eigen::Vector3d> mean_rate(double from_s, double to_s) const;

 private:
  struct Reading {
    TimeNs stamp_ns;
    Eigen::Vector3d rate;
    Eigen::Vector3d force;
    Eigen::Vector3d rate_integral;
    bool saturated;
  };
  using Iterator = std::deque<Reading>::const_iterator;

  double time_s(const Reading& reading) const;
  Iterator first_after(double time_s) const;

  Pose T_lidar_imu_;
  double acceleration_scale_ = 1;
  std::deque<Reading> readings_;
  bool ever_fed_ = false;
  Eigen::Vector3d last_raw_rate_ = Eigen::Vector3d::Zero();
  bool last_repeated_ = false;
  Eigen::AlignedBox3d raw_rates_seen_{Eigen::Vector3d::Zero()};
  TimeNs anchor_ns_ = 0;
  double anchor_s_ = 0;
  double horizon_s_ = std::numeric_limits<double>::infinity();
};

}  // namespace tharsis
