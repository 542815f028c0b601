#pragma once

#include <limits>
#include <span>

#include "base/events.hpp"
#include "sensors/imu_stream.hpp"

namespace tharsis {

/// Finds the faults that an IMU's samples show by themselves, and marks what each spoils by the readings' variances.
/// It knows no units, so it compares each axis only with itself.
class ImuScreen {
 public:
  /// Appends a scan's share of the samples to the stream. A half that the IMU does not have is NaN.
  void add(std::span<ImuReading> samples, ImuStream& stream, Findings& findings);

 private:
  using Axes = Eigen::Array<bool, 6, 1>;
  using PerAxis = Eigen::Array<double, 6, 1>;
  static constexpr double kUseless = std::numeric_limits<double>::infinity();

  void spread_bursts(std::span<ImuReading> samples, const ImuStream& stream, Findings& findings);
  Axes stuck_axes(const ImuReading& sample, Findings& findings);
  void measure_noise(ImuReading& sample, ImuStream& stream, Findings& findings);

  /// Of the stamps as they came, since the last gap.
  double first_stamp_s_ = 0;
  double last_stamp_s_ = 0;
  double steps_ = -1;
  double last_burst_s_ = -kUseless;

  Vector6d last_value_ = Vector6d::Zero();
  double last_s_ = 0;
  PerAxis unchanged_s_ = PerAxis::Zero();
  /// The smallest change so far.
  PerAxis resolution_ = PerAxis::Constant(kUseless);
  PerAxis lowest_ = PerAxis::Constant(kUseless);
  PerAxis highest_ = PerAxis::Constant(-kUseless);
  Eigen::Array<int, 6, 1> hits_at_end_ = Eigen::Array<int, 6, 1>::Zero();
  /// A running mean of the readings' variances, without the spikes.
  Vector6d usual_variance_ = Vector6d::Zero();
  double measured_s_ = 0;
};

}  // namespace tharsis
