#include "mapping/surfel_record.hpp"

namespace tharsis::mapping {
namespace {

/// Along a plane or a pole: the largest variance beside which floats still hold that of range noise to 1 %.
constexpr float kSlideVarianceM2 = 100;
/// Of the points' heights, in cells. Less is a kerb or a slope.
constexpr float kUprightDeviation = 0.12F;

}  // namespace

SurfelRecord record_of(const Moments& moments, const Surfel& surfel, const Axes& axes, float cell_m) {
  const Eigen::Vector3f variances = axes.variances.cwiseMax(0);
  SurfelRecord record{.mean = moments.mean(),
                      .spread_m = std::sqrt(variances.mean()),
                      .shape = surfel.shape,
                      .upright = std::sqrt(moments.covariance()[5]) > kUprightDeviation * cell_m};
  if (record.shape == Shape::kPlane) {
    record.axis = surfel.normal;
    record.spread_m = std::sqrt(variances[0]);
    record.upright = record.upright && std::abs(record.axis.z()) < record.axis.head<2>().norm();
  } else if (record.shape == Shape::kPole) {
    record.axis = axes.long_axis;
    record.spread_m = std::sqrt(variances[1]);
  }
  return record;
}

Surfel surfel_of(const SurfelRecord& record, const Eigen::Vector3f& view) {
  const Eigen::Vector3f axis = record.axis.normalized();
  const Eigen::Matrix3f along = axis * axis.transpose();
  const Eigen::Matrix3f across = Eigen::Matrix3f::Identity() - along;
  const float variance_m2 = record.spread_m * record.spread_m;
  Surfel surfel{.mean = record.mean, .view = view, .shape = record.shape};
  if (record.shape == Shape::kPlane) {
    surfel.normal = axis;
    surfel.covariance = to_symmetric(variance_m2 * along + kSlideVarianceM2 * across);
  } else {
    surfel.covariance = to_symmetric(kSlideVarianceM2 * along + variance_m2 * across);
  }
  return surfel;
}

}  // namespace tharsis::mapping
