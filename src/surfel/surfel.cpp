#include "surfel/surfel.hpp"

#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>

namespace tharsis {
namespace {

/// Below this, an eigenvalue is the rounding of the largest.
constexpr float kZeroRatio = 1e-5F;
/// A second axis narrower than this share of a full cell's variance, or than range noise, leaves only a line.
constexpr float kLineShare = 0.06F;
constexpr float kLineVarianceM2 = 0.0016F;
constexpr float kSharpVarianceM2 = 0.005F;
constexpr float kPlaneRatio = 0.2F;
/// One scan line that bends lies in a plane too, but that plane holds the sensor.
constexpr float kLeastIncidence = 0.02F;
/// Scan lines run across the spin axis, so a line along it is real.
constexpr float kPoleAlignment = 0.8F;
/// A few points can be flat by chance, so the thickness starts from this many points of this variance.
constexpr float kPriorPoints = 3.0F;
constexpr float kPriorVarianceM2 = 0.0004F;
/// And from this share of its width. Real surfaces are rough and bent, which a handful of points hides best on a plane.
constexpr float kPlanePriorShare = 0.6F;
constexpr float kOtherPriorShare = 0.1F;
/// A spread of this share of a full cell's variance already comes from the cell's walls, not from the object.
constexpr float kFullShare = 0.75F;
/// What is deeper than this has filled its cell, and the cell's walls hold its mean.
constexpr float kDeepestM = 0.1F;

/// One column of beams on a wall is upright too, but it has no width as seen from the sensor.
constexpr float kPoleWidthM2 = 4e-4F;

float across_view_m2(const Surfel& surfel, const Axes& axes) {
  const Eigen::Vector3f across = axes.long_axis.cross(surfel.view);
  return across.dot(to_matrix(surfel.covariance) * across);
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
  surfel.sharp = axes.variances[0] < kSharpVarianceM2;
  return surfel;
}

void let_slide(Surfel& surfel, const Axes& axes, float cell_m, const Eigen::Vector3f& spin_axis) {
  const float full = cell_m * cell_m / 12;
  const auto count = static_cast<float>(surfel.count);
  if (axes.variances[1] < std::max(kLineShare * full, kLineVarianceM2)) {
    const bool upright = std::abs(axes.long_axis.dot(spin_axis)) > kPoleAlignment;
    surfel.shape = upright && across_view_m2(surfel, axes) > kPoleWidthM2 && axes.variances[2] > 0.3F * full
                       ? Shape::kPole
                       : Shape::kInvalid;
  } else if (surfel.shape == Shape::kPlane && surfel.normal.dot(surfel.view) < kLeastIncidence) {
    surfel.shape = Shape::kInvalid;
  }
  if (surfel.shape == Shape::kInvalid) return;

  const float prior =
      kPriorVarianceM2 + (surfel.shape == Shape::kPlane ? kPlanePriorShare : kOtherPriorShare) * axes.variances[1];
  Eigen::Vector3f variances;
  for (int axis = 0; axis < 3; ++axis) {
    const float variance = (count * axes.variances[axis] + kPriorPoints * prior) / (count - 3 + kPriorPoints);
    // The cell cuts off what moves out of it, so the mean follows a shift only by this share.
    const float response = std::max(1 - variance / (kFullShare * full), 1e-3F);
    variances[axis] = std::min(variance / (response * response), kSlideVariance * full);
  }
  if (surfel.shape != Shape::kPlane) {
    surfel.depth_mm = static_cast<std::uint8_t>(1e3F * std::min(std::sqrt(variances[0]), kDeepestM));
  }
  // Rings travel with the sensor, so matching along a plane would hold it in place.
  if (surfel.shape == Shape::kPlane) variances[1] = kSlideVariance * full;
  if (surfel.shape != Shape::kVolume) variances[2] = kSlideVariance * full;
  const Eigen::Vector3f thin = (variances[0] - variances[1]) * axes.normal;
  const Eigen::Vector3f wide = (variances[2] - variances[1]) * axes.long_axis;
  const auto entry = [&](int i, int j) {
    return thin[i] * axes.normal[j] + wide[i] * axes.long_axis[j] + (i == j ? variances[1] : 0);
  };
  surfel.covariance << entry(0, 0), entry(0, 1), entry(0, 2), entry(1, 1), entry(1, 2), entry(2, 2);
}

}  // namespace tharsis
