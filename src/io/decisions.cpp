#include "io/decisions.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "mapping/gnss_fixes.hpp"
#include "sensors/imu_stream.hpp"

namespace tharsis::io {

void SweepDecision::add(const Scan& cloud) {
  const SweepAssembler::Step step = assembler_.add(cloud);
  ++clouds_;
  if (step.replaces_first) sweeps_.clear();
  if (step.parts > 0) ++sweeps_[step.parts];
}

std::string SweepDecision::text() const {
  if (sweeps_.empty() || sweeps_.rbegin()->first == 1) return clouds_ == 0 ? "" : "each cloud is one";
  std::size_t sweeps = 0;
  for (const auto& entry : sweeps_) sweeps += entry.second;
  const auto usual = std::max_element(sweeps_.upper_bound(1), sweeps_.end(),
                                      [](const auto& a, const auto& b) { return a.second < b.second; });
  return fmt::format("{} clouds are joined into {}, {} to each: they are parts of a turn, or come from several LiDARs",
                     clouds_, sweeps, usual->first);
}

void ImuDecision::add(const ImuSample& sample) {
  const std::vector<ImuSample>& samples = halves_.add(sample);
  halves_given_ += halves_.holds() ? 1 : 0;
  for (const ImuSample& complete : samples) {
    const double rate = complete.angular_velocity_rad_s.norm();
    const double force = complete.acceleration_m_s2.norm();
    rates_ += std::isfinite(rate) ? 1 : 0;
    forces_ += std::isfinite(force) ? 1 : 0;
    whole_ += std::isfinite(rate + force) ? 1 : 0;
    if (std::isfinite(force)) force_sum_ += force;
    if (std::isfinite(rate)) fastest_rate_ = std::max(fastest_rate_, rate);
  }
}

std::string ImuDecision::text() const {
  if (rates_ + forces_ == 0) return "";
  std::string text = rates_ == 0                  ? "no gyro, so only the accelerometer is used"
                     : forces_ == 0               ? "no accelerometer, so only the gyro is used"
                     : 2 * halves_given_ > whole_ ? "gyro and accelerometer come apart, and are joined"
                                                  : "gyro and accelerometer";
  if (forces_ > 0) {
    const double force = force_sum_ / static_cast<double>(forces_);
    const double border = std::sqrt(kGravityMS2);
    text += fmt::format("; the acceleration is about {:.2f}, {}", force,
                        force > border       ? "so in m/s^2"
                        : force > 1 / border ? "so in g or without gravity, which a run finds out"
                                             : "so gravity has been removed");
  }
  if (rates_ == 0) return text;
  return text + fmt::format("; the gyro reads up to {:.3g}, and a run tells rad/s from deg/s by the LiDAR's motion",
                            fastest_rate_);
}

void GnssDecision::add(const GnssFix& fix) {
  const double longitude_deg = std::remainder(fix.longitude_deg, 360);
  if (fixes_++ > 0 && std::abs(longitude_deg - last_longitude_deg_) > 180) crosses_antimeridian_ = true;
  last_longitude_deg_ = longitude_deg;
  const bool has_sigma = mapping::states_variance(fix, 0) && mapping::states_variance(fix, 1);
  without_altitude_ += mapping::has_altitude(fix) ? 0 : 1;
  without_sigma_ += has_sigma ? 0 : 1;
  without_vertical_sigma_ += has_sigma && mapping::has_altitude(fix) && !mapping::states_variance(fix, 2) ? 1 : 0;
}

std::string GnssDecision::text() const {
  if (fixes_ == 0) return "";
  std::string text = fmt::format("{} usable", fixes_);
  if (without_altitude_ > 0) text += fmt::format("; {} with no altitude count across, not up", without_altitude_);
  if (without_sigma_ > 0) {
    text += fmt::format("; {} with no sigma count as {} m", without_sigma_, mapping::kUnstatedDeviationM);
  }
  if (without_vertical_sigma_ > 0) {
    text += fmt::format("; {} with no vertical sigma get twice the horizontal one", without_vertical_sigma_);
  }
  return crosses_antimeridian_ ? text + "; the track crosses 180 degrees, and track.geojson is cut there" : text;
}

}  // namespace tharsis::io
