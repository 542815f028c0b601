#pragma once

#include <Eigen/Core>
#include <cstdint>

#include "surfel/eigen_kernel.hpp"
#include "surfel/moments.hpp"

namespace tharsis {

/// What data sheets give as a LiDAR's precision. Every length that must exceed the noise is a multiple of it.
inline constexpr float kRangeNoiseM = 0.02F;
inline constexpr float kRangeVarianceM2 = kRangeNoiseM * kRangeNoiseM;
/// So many points do not line up by chance.
inline constexpr int kSolidPoints = 16;

/// Of an axis that constrains nothing: the most that floats can hold beside the noise. With less, the cells that the
/// edge of the view cuts would drag the pose along a bare wall.
inline constexpr float kSlideVarianceM2 = 100.0F;

enum class Shape : std::uint8_t { kInvalid, kPlane, kPole, kVolume };

/// What registration reads of a cell, in one cache line. The kernels depend on this layout.
struct alignas(64) Surfel {
  Eigen::Vector3f mean = Eigen::Vector3f::Zero();
  Symmetric3f covariance = Symmetric3f::Zero();
  /// Points to the side that was seen.
  Eigen::Vector3f normal = Eigen::Vector3f::Zero();
  /// Unit vector towards the sensor.
  Eigen::Vector3f view = Eigen::Vector3f::Zero();
  Shape shape = Shape::kInvalid;
  /// How far the mean moves as the view turns by a radian.
  std::uint8_t depth_mm = 0;
  std::uint16_t level : 3 = 0;
  /// Thin enough to show a wrong pose.
  std::uint16_t sharp : 1 = 0;
  /// Saturates.
  std::uint16_t count : 12 = 0;
};

/// One row of `EigenColumns`.
struct Axes {
  Axes(const EigenColumns& table, std::size_t row) {
    table.get<3>(row, EigenField::kValues, variances.data());
    table.get<3>(row, EigenField::kNormal, normal.data());
    table.get<3>(row, EigenField::kLongAxis, long_axis.data());
  }

  /// Ascending.
  Eigen::Vector3f variances;
  Eigen::Vector3f normal;
  Eigen::Vector3f long_axis;
};

}  // namespace tharsis
