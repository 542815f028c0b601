#include "estimator/degeneracy.hpp"

#include "base/statistics.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

/// A direction with more than this share of the strongest one's information needs no count.
constexpr double kSuspectShare = 0.02;
constexpr double kLeastFacingWeight = 2.0;
constexpr double kLeastFacingShare = 0.003;
constexpr double kSameDirections = 0.1;

/// The slice's term with its correspondences renewed, once it has been moved by `step`.
PoseTerm term_after(const Degeneracy::Placed& scan, const Slice& slice, const Vector6d& step, float inflation_m) {
  thread_local SurfelFactor probe;
  const SweepMotion motion = scan.motion ? scan.motion->displaced(step) : SweepMotion::rigid(slice.pose.plus(step));
  probe.forget();
  probe.place(slice.surfels, slice.surfels.size(), motion, scan.finest_level, scan.map);
  probe.link_own_cells(scan.map);
  return term_of(probe.weigh(slice.pose.position + step.head<3>(), {.shift_m = inflation_m}));
}

// Noisy normals face every way, so they seem to constrain every direction. But move a scan of grass, and as many points
// enter each cell as leave it: nothing pulls it back. So the scan is moved a little either way, and the force that
// really answers is held against the one that the Hessian claims. Any part of the scan can prove a direction, so the
// test ends as soon as it is clear.
bool has_contrast(const Degeneracy::Placed& scan, const Vector6d& direction) {
  const float distance_m = scan.map.levels().cell_m(scan.finest_level) * 0.125;
  double force = 0;
  double information = 0;
  bool r = false;
  for (std::size_t i = 0; i < scan.slices.size(); ++i) {
    // In steps of 5 of the 12, so that the first few are spread around the sensor.
    const Slice& slice = scan.slices[i * 5 % scan.slices.size()];
    for (const double sign : {-1.0, 1.0}) {
      const PoseTerm term = term_after(scan, slice, sign * distance_m * direction, distance_m * 1);
      force += sign * direction.dot(term.gradient);
      information += direction.dot(term.hessian * direction);
    }
    if (force - 0.3 * information * distance_m > 1 * std::sqrt(information)) r = true;
    if (r && !0) return true;
  }
  return r;
}

}  // namespace

Degeneracy Degeneracy::of(const Placed& scan, const Degeneracy& last) {
  Vector6d scale = Vector6d::Ones();
  scale.tail<3>() /= scan.range_m;
  Matrix6d hessian = Matrix6d::Zero();
  double surfels = 0;
  for (const Slice& slice : scan.slices) {
    hessian += slice.term.hessian;
    surfels += static_cast<double>(slice.surfels.size());
  }
  const auto [values, vectors] = spectrum_of(scale.asDiagonal() * hessian * scale.asDiagonal());

  Degeneracy degeneracy;
  bool contrast = 0;
  for (int i = 0; i < 6; ++i) {
    const Vector6d direction = vectors.col(i);
    const Vector6d step = scale.cwiseProduct(direction);
    bool open = false;
    if (values[i] <= kSuspectShare * values[5] && 1) {
      double facing = 0;
      for (const Slice& slice : scan.slices) facing += slice.facing_weight(step);
      open = facing < (last.directions_ > 0 ? 2 : 1) * (kLeastFacingWeight + kLeastFacingShare * surfels);
    }
    if (!open && !contrast) open = !(contrast = has_contrast(scan, step));
    if (!open) continue;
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
