#pragma once

#include <map>
#include <string>
#include <vector>

#include "sensors/imu_halves.hpp"
#include "sensors/sweep_assembler.hpp"
#include "tharsis/recording.hpp"

// What the odometry and the mapping would make of a recording's measurements, by their own rules, for `tharsis info`.
// Each text is empty if there were none.
namespace tharsis::io {

class SweepDecision {
 public:
  void add(const Scan& cloud);
  std::string text() const;

 private:
  SweepAssembler assembler_;
  std::size_t clouds_ = 0;
  /// How many sweeps had so many parts.
  std::map<int, std::size_t> sweeps_;
};

class ImuDecision {
 public:
  void add(const ImuSample& sample);
  std::string text() const;

 private:
  ImuHalves halves_;
  std::size_t halves_given_ = 0;
  std::size_t whole_ = 0;
  std::size_t rates_ = 0;
  std::size_t forces_ = 0;
  double force_sum_ = 0;
  double fastest_rate_ = 0;
};

class GnssDecision {
 public:
  void add(const GnssFix& fix);
  std::string text() const;

 private:
  std::size_t fixes_ = 0;
  std::size_t without_altitude_ = 0;
  std::size_t without_sigma_ = 0;
  std::size_t without_vertical_sigma_ = 0;
  double last_longitude_deg_ = 0;
  bool crosses_antimeridian_ = false;
};

}  // namespace tharsis::io
