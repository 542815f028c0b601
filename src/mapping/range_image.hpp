#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <numbers>
#include <span>
#include <vector>

namespace tharsis::mapping {

/// What one scan says about the space around it.
class RangeImage {
 public:
  enum class Verdict { kUnknown, kOccupied, kFree };

  static constexpr int kRows = 360;
  static constexpr float kPixelRad = std::numbers::pi_v<float> / kRows;
  /// About a person's width. Thinner things can hide in the gap between two beams.
  static constexpr float kWidestGapM = 0.6F;
  /// Where that width spans two pixels. It says nothing about points that are further away.
  static constexpr float kReachM = kWidestGapM / (2 * kPixelRad);

  /// The nearest return per pixel in centimetres, or 0, row by row from the lowest to the highest that has one.
  struct Returns {
    int first_row = 0;
    std::vector<std::uint16_t> ranges_cm;
  };

  /// The points are in the LiDAR's frame, and finite.
  static Returns returns_of(std::span<const Eigen::Vector3f> points);

  explicit RangeImage(Returns returns);

  /// A point is free only if the beams all round it went on past it, so that neither edges nor ground that is seen
  /// at a grazing angle count as free.
  Verdict judge(const Eigen::Vector3f& point) const;

 private:
  Returns returns_;
  int rows_;
  /// Per pixel, the nearest return around it; 0 unless there is one both above and below.
  std::vector<std::uint16_t> clear_cm_;
};

}  // namespace tharsis::mapping
