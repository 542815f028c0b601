#pragma once

#include <array>
#include <deque>
#include <optional>
#include <vector>

#include "tharsis/scan.hpp"

namespace tharsis {

/// Some drivers publish the gyro and the accelerometer in messages of their own, each at its own rate. This gives every
/// reading of the gyro the acceleration at its instant. A half whose other half is silent passes alone.
class ImuHalves {
 public:
  /// The samples that are now complete, valid until the next call. A half that is absent is NaN.
  const std::vector<ImuSample>& add(ImuSample sample);
  /// Whether readings wait for their other half.
  bool holds() const { return !rates_.empty() || !forces_.empty(); }

 private:
  void blank_unset_half(ImuSample& sample);
  void pair_up();
  void flush();

  std::deque<ImuSample> rates_;
  std::deque<ImuSample> forces_;
  /// When the gyro and the accelerometer last came alone.
  std::optional<std::array<TimeNs, 2>> heard_ns_;
  std::optional<TimeNs> unset_force_ns_;
  std::vector<ImuSample> complete_;
};

}  // namespace tharsis
