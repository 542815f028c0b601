#pragma once

#include <deque>
#include <optional>

#include "geometry/pose.hpp"

namespace tharsis {

inline constexpr double kGravityMS2 = 9.80665;

/// One sample on the engine's clock, in the IMU's own axes and units: the gyro's three, then the accelerometer's.
struct ImuReading {
  double time_s = 0;
  Vector6d value = Vector6d::Zero();
  /// Of each axis, as the samples around it show. Infinite for an axis that says nothing.
  Vector6d variance = Vector6d::Zero();
};

/// Takes a reading to SI units, free of its bias.
struct ImuCorrection {
  double gyro_scale = 1;
  double accel_scale = 1;
  Eigen::Vector3d gyro_bias_rad_s = Eigen::Vector3d::Zero();
  Eigen::Vector3d accel_bias_m_s2 = Eigen::Vector3d::Zero();
};

/// What the IMU measured between two times, in its axes at the first.
struct Preintegration {
  Eigen::Quaterniond rotation = Eigen::Quaterniond::Identity();
  /// The integral of the specific force.
  Eigen::Vector3d velocity = Eigen::Vector3d::Zero();
  Eigen::Vector3d first_rate = Eigen::Vector3d::Zero();
  Eigen::Vector3d last_rate = Eigen::Vector3d::Zero();
  /// Of the rotation and the velocity, per axis, by the readings' own.
  Vector6d variance = Vector6d::Zero();
  /// How many readings went into it.
  double readings = 0;
};

/// The recent readings, in order.
class ImuStream {
 public:
  /// Readings further apart than this have a gap between them: 20 Hz, with some jitter.
  static constexpr double kLongestStepS = 0.055;

  const std::deque<ImuReading>& readings() const { return readings_; }
  /// It must be later than the last.
  void push_back(const ImuReading& reading);
  /// A reading's noise shows only once the next has come.
  Vector6d& last_variance() { return readings_.back().variance; }
  void forget_before(double time_s);
  /// The readings that are needed from this time on.
  ImuStream tail_from(double time_s) const;

  /// Nothing if the readings do not cover the interval.
  std::optional<Preintegration> preintegrate(double from_s, double to_s, const ImuCorrection& correction) const;
  /// The mean of the raw readings: far cheaper than preintegration, and blind to gaps.
  std::optional<Vector6d> mean(double from_s, double to_s) const;

 private:
  std::size_t first_after(double time_s) const;

  std::deque<ImuReading> readings_;
  /// Of the values, up to each reading.
  std::deque<Vector6d> integrals_;
};

}  // namespace tharsis
