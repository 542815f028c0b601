#pragma once

#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <numbers>

namespace tharsis::mapping {

/// Each beam of a LiDAR has a small error of range and of elevation. These travel with the sensor, so they do not
/// average out: they bend and stretch a track. A point's beam is told by its elevation.
class BeamErrors {
 public:
  /// Of a point in the LiDAR's frame at the time when it was measured.
  static std::uint16_t beam_of(const Eigen::Vector3f& point) {
    const float turn = std::atan2(point.z(), point.head<2>().norm()) / std::numbers::pi_v<float>;
    return static_cast<std::uint16_t>(std::lround((turn + 0.5F) * (kBeams - 1)));
  }

  /// How a ray's end moves with the two corrections, for a sensor whose z is `up`.
  static Eigen::Matrix<float, 3, 2> moves_of(const Eigen::Vector3f& ray, const Eigen::Vector3f& up) {
    const float range_m = ray.norm();
    Eigen::Matrix<float, 3, 2> moves;
    moves.col(0) = ray * (1 / range_m);
    moves.col(1) = range_m * up - up.dot(ray) * moves.col(0);
    return moves;
  }

  const Eigen::Vector2f& correction(std::uint16_t beam) const { return beams_[beam].correction; }

  /// A corrected point's distance off its plane, and how that grows with its beam's corrections.
  void add(std::uint16_t beam, const Eigen::Vector2f& slope, float distance_m, float weight) {
    const Eigen::Vector2d weighted = (weight * slope).cast<double>();
    beams_[beam].hessian += weighted * slope.cast<double>().transpose();
    beams_[beam].gradient += weighted * distance_m;
  }

  /// One step by all that was added.
  void adjust() {
    const Eigen::Matrix2d prior =
        Eigen::Vector2d(kRangeM * kRangeM, kElevationRad * kElevationRad).cwiseInverse().asDiagonal();
    for (Beam& beam : beams_) {
      const Eigen::Vector2d step =
          (beam.hessian + prior).inverse() * (beam.gradient + prior * beam.correction.cast<double>());
      beam = {beam.correction - step.cast<float>()};
    }
  }

 private:
  /// A quarter of a degree apart, which parts the beams of a sensor with 128.
  static constexpr int kBeams = 721;
  /// What makers state for their calibration.
  static constexpr double kRangeM = 0.01;
  static constexpr double kElevationRad = 5e-4;

  struct Beam {
    Eigen::Vector2f correction = Eigen::Vector2f::Zero();
    Eigen::Matrix2d hessian = Eigen::Matrix2d::Zero();
    Eigen::Vector2d gradient = Eigen::Vector2d::Zero();
  };
  std::array<Beam, kBeams> beams_;
};

}  // namespace tharsis::mapping
