#pragma once

#include <Eigen/Core>
#include <cmath>
#include <cstdint>
#include <numbers>

// Each beam of a LiDAR has a small error of range and of elevation. These travel with the sensor, so they do not
// average out: an error of range stretches a track, and one of elevation bends it.

namespace tharsis::mapping {

/// A point's beam is told by its elevation, to a quarter of a degree, which parts the beams of a sensor with 128.
inline constexpr int kBeams = 721;

/// Of a point in the LiDAR's frame at the time when it was measured.
inline std::uint16_t beam_of(const Eigen::Vector3f& point) {
  const float turn = std::atan2(point.z(), point.head<2>().norm()) / std::numbers::pi_v<float>;
  return static_cast<std::uint16_t>(std::lround((turn + 0.5F) * (kBeams - 1)));
}

/// For each beam, what to add to its range in metres and to its elevation in radians.
using BeamCorrections = Eigen::Matrix<float, 2, kBeams>;

}  // namespace tharsis::mapping
