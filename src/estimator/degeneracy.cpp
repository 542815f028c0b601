#include "estimator/degeneracy.hpp"

#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

/// A direction with more than this share of the strongest one's information needs no closer look.
constexpr double kSuspectShare = 0.02;
/// Noisy normals give every direction some information, so the surfels that really face it are counted instead.
constexpr double kLeastFacingWeight = 2.0;
constexpr double kLeastFacingShare = 0.003;
constexpr double kRecoveryFactor = 2.0;
constexpr double kSameDirections = 0.1;

}  // namespace

Degeneracy Degeneracy::of(std::span<const Slice> slices, double range_m, const Degeneracy& last) {
  Vector6d scale = Vector6d::Ones();
  scale.tail<3>() /= range_m;
  Matrix6d hessian = Matrix6d::Zero();
  double surfels = 0;
  for (const Slice& slice : slices) {
    hessian += slice.term.hessian;
    surfels += static_cast<double>(slice.surfels.size());
  }
  const auto [values, vectors] = spectrum_of(scale.asDiagonal() * hessian * scale.asDiagonal());

  Degeneracy degeneracy;
  for (int i = 0; i < 6 && values[i] <= kSuspectShare * values[5]; ++i) {
    const Vector6d direction = vectors.col(i);
    const Vector6d step = scale.cwiseProduct(direction);
    double facing = 0;
    for (const Slice& slice : slices) facing += slice.facing_weight(step);
    if (facing >= (last.directions_ > 0 ? kRecoveryFactor : 1) * (kLeastFacingWeight + kLeastFacingShare * surfels))
      continue;
    ++degeneracy.directions_;
    degeneracy.projection_ -= step * direction.cwiseQuotient(scale).transpose();
  }
  // Held against directions that wobble from scan to scan, the precise position across the way would seem to tell the
  // position along it. So they stay put until the geometry really turns.
  const Matrix6d change =
      scale.cwiseInverse().asDiagonal() * (degeneracy.projection_ - last.projection_) * scale.asDiagonal();
  return degeneracy.directions_ == last.directions_ && change.norm() < kSameDirections ? last : degeneracy;
}

void Degeneracy::release(PoseTerm& term) const {
  if (directions_ == 0) return;
  term.hessian = projection_.transpose() * term.hessian * projection_;
  term.gradient = projection_.transpose() * term.gradient;
}

}  // namespace tharsis
