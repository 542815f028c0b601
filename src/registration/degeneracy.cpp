#include "registration/degeneracy.hpp"

#include <Eigen/Eigenvalues>

namespace tharsis {
namespace {

/// A direction with more than this share of the strongest one's information needs no closer look.
constexpr double kSuspectShare = 0.02;
/// Noisy normals give every direction some information, so the surfels that really face it are counted instead.
constexpr double kLeastFacingWeight = 2.0;
constexpr double kLeastFacingShare = 0.001;

}  // namespace

Degeneracy Degeneracy::of(std::span<const Slice> slices, double range_m) {
  Vector6d scale = Vector6d::Ones();
  scale.tail<3>() /= range_m;
  Matrix6d hessian = Matrix6d::Zero();
  double surfels = 0;
  for (const Slice& slice : slices) {
    hessian += slice.term.hessian;
    surfels += static_cast<double>(slice.surfels.size());
  }
  const Eigen::SelfAdjointEigenSolver<Matrix6d> solver(scale.asDiagonal() * hessian * scale.asDiagonal());

  Degeneracy degeneracy;
  for (int i = 0; i < 6 && solver.eigenvalues()[i] <= kSuspectShare * solver.eigenvalues()[5]; ++i) {
    const Vector6d direction = solver.eigenvectors().col(i);
    const Vector6d step = scale.cwiseProduct(direction);
    double facing = 0;
    for (const Slice& slice : slices) facing += slice.facing_weight(step);
    if (facing >= kLeastFacingWeight + kLeastFacingShare * surfels) continue;
    ++degeneracy.directions_;
    degeneracy.projection_ -= step * direction.cwiseQuotient(scale).transpose();
  }
  return degeneracy;
}

void Degeneracy::release(PoseTerm& term) const {
  if (directions_ == 0) return;
  term.hessian = projection_.transpose() * term.hessian * projection_;
  term.gradient = projection_.transpose() * term.gradient;
}

}  // namespace tharsis
