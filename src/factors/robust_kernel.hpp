#pragma once

#include <array>
#include <cstdint>

#include "base/columns.hpp"
#include "base/four.hpp"
#include "factors/residual_sums.hpp"
#include "surfel/cell_index.hpp"
#include "surfel/surfel.hpp"

namespace tharsis {

/// An extra standard deviation on each residual, for a pose that is still uncertain.
struct Inflation {
  float shift_m = 0;
  float turn_rad = 0;
};

/// Scan surfels with one correspondence each. The arrays of rows have room for a vector more.
struct RobustRows {
  std::size_t size = 0;
  /// As in `Locations`.
  const Four* places = nullptr;
  const float* fades = nullptr;
  const float* spread_shares = nullptr;
  /// An invalid surfel leaves the scan's without a correspondence.
  const Correspondence* links = nullptr;
  /// The map's, read in place.
  const Surfel* surfels = nullptr;
  std::array<float, 3> sensor{};
  Inflation inflation;
};

struct RobustSums {
  ResidualSums residuals;
  /// The weighted products of the normals: xx, xy, xz, yy, yz, zz.
  std::array<float, 6> normals;
  float sharp_correspondences;
  float sharp_weight;
};

/// No residual is surer than the mean of a solid surfel.
inline constexpr float kFloorVarianceM2 = kRangeVarianceM2 / kSolidPoints;
/// Of the Geman-McClure kernel, in standard deviations.
inline constexpr float kRobustWidth = 1.5F;
/// The variance of what is not flat grows by this many times the squared angle between two views of it.
inline constexpr float kSpreadPerTurn = 20;
/// Where only a far coarser cell is valid, it holds a scan line or two, and those around a corner pass for a surface
/// that travels with the sensor. That is no evidence against degeneracy, unless it is a pole.
inline constexpr int kTrustedLevelsUp = 1;

/// One correspondence as the kernel weighs it, for a caller who needs other sums of it.
struct WeightedResidual {
  std::array<float, 3> residual;
  /// xx, xy, xz, yy, yz, zz. Zero for a row without a correspondence.
  std::array<float, 6> information;
};
void weigh_each(const RobustRows& rows, WeightedResidual* residuals);

/// What stays of each row once it has been summed.
struct Weighed {
  static constexpr int kWeight = 0;
  /// Six fields, and zero unless the surfel is solid: a pole, or a thin plane at a trusted level, with `kSolidPoints`.
  static constexpr int kSolidInformation = 1;
  using Table = Columns<kSolidInformation + 6>;
};

/// Weighs and sums in one pass. `weighed` has the size of the rows.
RobustSums sum_robustly(const RobustRows& rows, Weighed::Table& weighed);
/// The summed weight of the trusted correspondences that would resist this step of the pose.
float facing_weight(const RobustRows& rows, const KernelStep& step);
/// Over the rows on solid structure that would resist it: their number, then their summed weight.
std::array<float, 2> solid_support(const RobustRows& rows, const Weighed::Table& weighed, const KernelStep& step);

}  // namespace tharsis
