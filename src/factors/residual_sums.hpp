#pragma once

#include <array>

namespace tharsis {

/// Sums over the residuals, for a step of position and rotation: J^T W J by its upper rows, J^T W d, and d^T W d.
struct ResidualSums {
  std::array<float, 21> hessian;
  std::array<float, 6> gradient;
  float cost;
};

/// Of position and rotation.
using KernelStep = std::array<float, 6>;

/// A surfel faces a motion if it has more than an even share of its information along it.
inline constexpr float kFacingShare = 1.F / 3;

}  // namespace tharsis
