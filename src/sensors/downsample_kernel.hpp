#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

#include "base/columns.hpp"

namespace tharsis {

/// x, y, z in the LiDAR's frame, and seconds after the scan's stamp.
using PointColumns = Columns<4>;
inline constexpr int kPointTime = 3;

struct RawPoints {
  const float* xyz = nullptr;
  std::size_t stride = 3;
  /// Null for a rigid scan.
  const float* times_s = nullptr;
  std::size_t size = 0;
};

struct DownsamplingRule {
  float min_range_m = 0;
  float max_range_m = 0;
  /// Nearer points are kept with the probability (range / this)^2, which evens out their density on surfaces.
  float full_range_m = 0;
};

/// Over the points that are finite and not zero, whether kept or not. Empty (first > last) if there is none.
struct TimeSpan {
  float first_s = std::numeric_limits<float>::infinity();
  float last_s = -std::numeric_limits<float>::infinity();
};

/// A point's lot is a hash of its coordinates, so the choice does not depend on the order of the points.
inline constexpr std::uint32_t kKeyFactorX = 0x9E3779B1U;
inline constexpr std::uint32_t kKeyFactorY = 0x85EBCA77U;

/// Cleans and thins in one pass.
TimeSpan downsample_points(const RawPoints& points, const DownsamplingRule& rule, PointColumns& kept);

/// The name of the target that the kernels run on.
const char* kernel_target_name();

}  // namespace tharsis
