#include "surfel/surfel.hpp"

#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// Below this, an eigenvalue is the rounding of the largest.
constexpr float kZeroRatio = 1e-5F;
/// A second axis narrower than a quarter of the cell, or than twice the noise, leaves only a line.
constexpr float kLineShare = 1.F / 16;
constexpr float kPlaneRatio = 0.2F;
/// Scan lines run across the spin axis, so a line along it is real, if it spans half of its cell.
constexpr float kPoleAlignment = 0.8F;
/// One scan line that bends lies in a plane too, but that plane holds the sensor.
constexpr float kLeastIncidence = 0.02F;
/// Real surfaces are rough and bent by this share of their width, in variance, which a handful of points hides best on
/// a plane.
constexpr float kRoughness = 0.3F;
/// A spread of this share of a full cell's variance already comes from the cell's walls, not from the object.
constexpr float kFullShare = 0.75F;
/// What is deeper than this has filled its cell, and the cell's walls hold its mean.
constexpr float kDeepestM = 0.1F;

/// The variance of points that fill the cell along a line through the mean.
float filled_variance(const Eigen::Vector3f& mean, const Eigen::Vector3f& direction, float cell_m) {
  const Four per_step = 1 / (four_of(direction) + 1e-12F);
  const Four half = (per_step < 0 ? -per_step : per_step) * (cell_m / 2);
  const Four ahead = half - four_of(mean) * per_step;
  const Four behind = half + four_of(mean) * per_step;
  const float chord_m = std::min({ahead[0], ahead[1], ahead[2]}) + std::min({behind[0], behind[1], behind[2]});
  return std::pow(std::clamp(chord_m, 1e-3F, cell_m), 2.F) / 12;
}

}  // namespace

Surfel plain_surfel(const Moments& moments, const Axes& axes, const Eigen::Vector3f& view) {
  Surfel surfel;
  surfel.mean = moments.mean();
  surfel.covariance = moments.covariance();
  surfel.normal = axes.normal.dot(view) < 0 ? -axes.normal : axes.normal;
  surfel.view = view;
  surfel.count = static_cast<std::uint16_t>(std::min(moments.count(), 4095.F));
  if (axes.variances[1] > kZeroRatio * axes.variances[2] + 1e-10F) {
    surfel.shape = axes.variances[0] < kPlaneRatio * axes.variances[1] ? Shape::kPlane : Shape::kVolume;
  }
  surfel.sharp = axes.variances[0] < kNormalGate * kNormalGate * kRangeVarianceM2;
  return surfel;
}

void let_slide(Surfel& surfel, const Axes& axes, float cell_m, const Eigen::Vector3f& spin_axis) {
  const float full = cell_m * cell_m / 12;
  if (axes.variances[1] < std::max(kLineShare * full, 4 * kRangeVarianceM2)) {
    const float along = axes.long_axis.dot(spin_axis);
    // One column of beams on a wall is upright too, but it has no width as seen from the sensor.
    const Eigen::Vector3f across = axes.long_axis.cross(surfel.view);
    const bool wide = across.dot(to_matrix(surfel.covariance) * across) > kRangeVarianceM2;
    surfel.shape =
        std::abs(along) > kPoleAlignment && wide && 4 * axes.variances[2] > full ? Shape::kPole : Shape::kInvalid;
  } else if (surfel.shape == Shape::kPlane && surfel.normal.dot(surfel.view) < kLeastIncidence) {
    surfel.shape = Shape::kInvalid;
  }
  if (surfel.shape == Shape::kInvalid) return;
  // A wall that only clips a corner of the cell leaves a sliver there, which would pass for a pole.
  if (surfel.shape != Shape::kPlane && 2 * axes.variances[1] < full &&
      2 * axes.variances[1] > filled_variance(surfel.mean, axes.long_axis.cross(axes.normal), cell_m)) {
    surfel.shape = Shape::kInvalid;
    return;
  }

  // Any three points are flat, so they count with the thickness that is expected.
  const float expected =
      kRangeVarianceM2 + (surfel.shape == Shape::kPlane ? kRoughness : kRoughness / 3) * axes.variances[1];
  const Four spreads = four_of(axes.variances) + 3 * expected / static_cast<float>(surfel.count);
  // The cell cuts off what moves out of it, so the mean follows a shift only by this share.
  const Four responses = 1 - spreads / (kFullShare * full);
  const float sliding = kSlideVarianceM2 * std::max(full, 1.F);
  const Four widened = spreads / (responses * responses);
  Eigen::Vector3f variances = three_of(((responses > 0) & (widened < sliding)) ? widened : Four{} + sliding);
  if (surfel.shape != Shape::kPlane) {
    surfel.depth_mm = static_cast<std::uint8_t>(1e3F * std::min(std::sqrt(variances[0]), kDeepestM));
  }
  // Rings travel with the sensor, so matching along a plane would hold it in place.
  if (surfel.shape == Shape::kPlane) variances[1] = sliding;
  if (surfel.shape != Shape::kVolume) variances[2] = sliding;
  const Eigen::Vector3f thin = (variances[0] - variances[1]) * axes.normal;
  const Eigen::Vector3f wide = (variances[2] - variances[1]) * axes.long_axis;
  const auto entry = [&](int i, int j) {
    return thin[i] * axes.normal[j] + wide[i] * axes.long_axis[j] + (i == j ? variances[1] : 0);
  };
  surfel.covariance << entry(0, 0), entry(0, 1), entry(0, 2), entry(1, 1), entry(1, 2), entry(2, 2);
}

}  // namespace tharsis
