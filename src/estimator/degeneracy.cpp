#include "estimator/degeneracy.hpp"

#include "base/statistics.hpp"
#include "estimator/keyframes.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

/// Of the correspondences on thin planes. Cells that the edge of the view or a corner cuts pass for solid structure up
/// to this share.
constexpr double kLeastSolidShare = 0.01;
/// Real surfaces answer a move with half of the claimed force or more, since the robust kernel takes the rest, and
/// noise with under a fifth.
constexpr double kSureResponse = 0.3;
constexpr double kLeastResponse = 0.25;
/// Normals that noise has made are off by about this.
constexpr double kNormalErrorRad = 0.2;
/// So they claim this share of their information along their own plane.
constexpr double kNoiseShare = kNormalErrorRad * kNormalErrorRad;

/// In steps of 5 of the 12, so that the first few are spread around the sensor.
const Slice& spread(std::span<const Slice> slices, std::size_t i) { return slices[i * 5 % slices.size()]; }

/// Ends as soon as it has `enough` inliers, and they are most of the correspondences.
Support support_of(std::span<const Slice> slices, const Vector6d& direction, double enough) {
  Support sum;
  for (std::size_t i = 0; i < slices.size() && sum.inliers < std::max(enough, sum.correspondences / 2); ++i) {
    const Support part = spread(slices, i).support(direction);
    sum = {sum.correspondences + part.correspondences, sum.inliers + part.inliers};
  }
  return sum;
}

// By how many sigmas the scan would fit worse after a step: a sign test. Only points that are in the map at both poses
// count, since a pose that stays behind has more of them there.
double loss_sigmas(const Degeneracy::Placed& scan, const Vector6d& step, Costs& costs) {
  double sum = 0;
  double squares = 1;
  for (const Slice& slice : scan.slices) {
    costs.work += slice.surfels.size();
    const std::span<const float> here = slice.surfel_weights();
    const std::span<const float> there = slice.probe(scan.map, scan.finest_level, step, 0).second;
    for (std::size_t i = 0; i < std::min(here.size(), there.size()); ++i) {
      const float loss = std::min(here[i], there[i]) > 0 ? here[i] - there[i] : 0;
      sum += loss;
      squares += loss * loss;
    }
  }
  return sum / std::sqrt(squares);
}

float probe_distance_m(const Degeneracy::Placed& scan) {
  return scan.map.levels().cell_m(scan.finest_level) * Locations::kFadeWidth;
}

struct Response {
  /// Of the force that the Hessian claims.
  double share = 0;
  /// The force over its noise.
  double sigmas = 0;
  /// The budget ended the test early.
  bool cut_short = false;
};

// Noisy normals face every way, so they seem to constrain every direction. But move a scan of grass, and as many points
// enter each cell as leave it: nothing pulls it back. So the scan is moved a little either way, and the force that
// really answers is held against the one that the Hessian claims. Any part of the scan can prove a direction, so the
// test ends as soon as it is clear.
Response response(const Degeneracy::Placed& scan, const Vector6d& direction, double least_sigmas, Costs& costs) {
  const float distance_m = probe_distance_m(scan);
  double force = 0;
  double information = 0;
  bool cut_short = false;
  for (std::size_t i = 0; i < scan.slices.size(); ++i) {
    cut_short = 4 * i >= scan.slices.size() && costs.task_over_budget();
    if (cut_short) break;
    const Slice& slice = spread(scan.slices, i);
    costs.work += 2 * slice.surfels.size();
    for (const double sign : {-1.0, 1.0}) {
      const PoseTerm term = slice.probe(scan.map, scan.finest_level, sign * distance_m * direction, distance_m).first;
      force += sign * direction.dot(term.gradient);
      information += direction.dot(term.hessian * direction);
    }
    if (force - kSureResponse * information * distance_m > least_sigmas * std::sqrt(information)) break;
  }
  return information > 0 ? Response{force / (information * distance_m), force / std::sqrt(information), cut_short}
                         : Response{};
}

enum class Hold { kHeld, kDoubtful, kOpen };

struct Verdict {
  Hold hold = Hold::kOpen;
  /// Something faces the direction, whether the scan fits it or not.
  bool has_structure = false;
  /// The map pulls a displaced scan back, if only faintly.
  bool answers = true;
  bool cut_short = false;
};

/// So many correspondences on solid structure are `enough`. Where a direction is or was open, the others must prove
/// themselves beyond doubt, which is to be `wary`.
Verdict judge(const Degeneracy::Placed& scan, const Vector6d& direction, double enough, bool wary, Costs& costs) {
  const Vector6d scale = step_scale(scan.range_m);
  const Vector6d step = scale.cwiseProduct(direction);
  if (wary) enough *= 3;
  const auto [solid, inliers] = support_of(scan.slices, step, enough);
  // Slivers that the edge of the view cuts from a wall or a crop are solid too, but the next scan misses them.
  if (solid >= enough && inliers >= std::min(enough, kLeastInlierShare * solid)) return {Hold::kHeld, true};

  const double least_sigmas = wary ? 2 * kNormalGate : 0;
  const Response answer = response(scan, step, std::max(least_sigmas, solid < 1 ? kNormalGate : 1), costs);
  const bool proven = answer.sigmas >= least_sigmas;
  // A test that was cut short had not yet found the force clear.
  if (proven && !answer.cut_short && answer.share >= kSureResponse) {
    // With no solid structure at all, the force must clearly exceed what rings across a corner give. The first scans
    // of a map fill no cell enough to be solid, and binned surfels are too few to tell.
    const bool faint = solid < 1 && scan.single_points && scan.map.insertions() >= kSparseMapKeyframes &&
                       answer.sigmas * (1 - kSureResponse / answer.share) < kNormalGate;
    return {faint ? Hold::kDoubtful : Hold::kHeld, true};
  }
  // An accelerometer would take a false pull on the position for speed. Without one, a weak hold beats the motion
  // model, and a pose that has slipped off solid structure would else never be pulled back.
  const bool answers = answer.share >= kLeastResponse;
  const bool kept = scan.has_accelerometer ? answers && (proven || 2 * direction.head<3>().norm() < 1)
                                           : answers || solid >= kLeastInlierShare * enough;
  // An open direction goes back to the forecast. If that is further than the probe went, the scan can tell.
  const double back_m = direction.dot(scan.to_forecast.cwiseQuotient(scale));
  const auto misses_forecast = [&] {
    return scan.single_points && std::abs(back_m) > probe_distance_m(scan) &&
           loss_sigmas(scan, back_m * step, costs) > kNormalGate;
  };
  return {kept || misses_forecast() ? Hold::kDoubtful : Hold::kOpen, solid >= enough, answers, answer.cut_short};
}

}  // namespace

// An open translation can mix with a weak rotation in two eigenvectors, which then both lean on what holds the
// rotation. So the weakest translation is also tried by itself.
Degeneracy Degeneracy::of(const Placed& scan, const Degeneracy& last, Costs& costs) {
  Matrix6d hessian = Matrix6d::Zero();
  for (const Slice& slice : scan.slices) hessian += slice.term.hessian;
  hessian = step_scale(scan.range_m).asDiagonal() * hessian * step_scale(scan.range_m).asDiagonal();
  const Spectrum spectrum = spectrum_of(hessian);
  Degeneracy degeneracy = along(spectrum, scan, last, costs);
  const Vector6d translation = weakest_translation(hessian);
  const double claimed = translation.dot(hessian * translation);
  const double tried =
      std::max(std::pow(translation.dot(spectrum.vectors.col(0)), 2), translation.dot(degeneracy.span_ * translation));
  if (claimed > kNoiseShare * spectrum.values[5] || tried > 1 - kNoiseShare) return degeneracy;
  const Matrix6d across = Matrix6d::Identity() - translation * translation.transpose();
  Spectrum other = spectrum_of(across * hessian * across);
  other.values[0] = claimed;
  Degeneracy second = along(other, scan, last, costs);
  return std::pair(second.open_, second.doubtful_) > std::pair(degeneracy.open_, degeneracy.doubtful_) ? second
                                                                                                       : degeneracy;
}

Degeneracy Degeneracy::along(const Spectrum& spectrum, const Placed& scan, const Degeneracy& last, Costs& costs) {
  const auto& [values, vectors] = spectrum;
  Fit fit;
  double surfels = 0;
  for (const Slice& slice : scan.slices) {
    slice.add_fit(fit);
    surfels += static_cast<double>(slice.surfels.size());
  }
  const double enough = std::max(kLeastCorrespondences / 2.0,
                                 kLeastSolidShare * fit.sharp_correspondences * surfels / std::max(fit.surfels, 1));

  Degeneracy degeneracy;
  bool too_fine = false;
  bool all_answer = true;
  for (int i = 0; i < 6; ++i) {
    // Noise can claim more than a weak direction that is real, so all that it could explain are tried.
    if (i > 0 && degeneracy.directions() == 0 && values[i] > kNoiseShare * values[5]) break;
    const Vector6d direction = vectors.col(i);
    const Vector6d step = step_scale(scan.range_m).cwiseProduct(direction);
    const Verdict verdict = judge(scan, direction, enough, last.wary_ || degeneracy.open_ > 0, costs);
    if (verdict.has_structure && degeneracy.weakest_.isZero(0)) degeneracy.weakest_ = step;
    if (verdict.hold == Hold::kHeld) continue;
    degeneracy.translations_ += direction.head<3>() * direction.head<3>().transpose();
    // A hasty test may keep a direction open, but to release a real one would let the pose run away.
    if (verdict.hold == Hold::kDoubtful || (verdict.cut_short && 2 * direction.dot(last.span_ * direction) < 1)) {
      ++degeneracy.doubtful_;
      continue;
    }
    all_answer = all_answer && verdict.answers;
    // A direction that is open, though it claims more than one that is not.
    too_fine = too_fine || (degeneracy.open_ < i && values[i] > 2 * values[degeneracy.open_]);
    degeneracy.steps_[degeneracy.open_++] = step;
    degeneracy.span_ += direction * direction.transpose();
  }
  const bool can_coarsen = scan.releases && scan.finest_level + 1 < scan.map.levels().count;
  if (degeneracy.open_ > 0) degeneracy.coarsening_ = last.coarsening_ + static_cast<int>(too_fine && can_coarsen);
  // Structure that has come back into view cannot prove itself in coarse cells.
  if (degeneracy.open_ > 0 && all_answer) degeneracy.coarsening_ = std::max(last.coarsening_ - 1, 0);
  degeneracy.wary_ = scan.releases && (degeneracy.open_ > 0 || (last.wary_ && degeneracy.doubtful_ > 0));
  // Noise makes several open directions wobble. The rest of the constraint, held against them at full weight, would
  // seem to tell the motion along them.
  if (degeneracy.open_ > 0 && degeneracy.directions() > 1 && scan.has_accelerometer)
    degeneracy.weight_ = kNoiseShare * kNoiseShare;
  // Held against directions that wobble from scan to scan, the precise position across the way would seem to tell the
  // position along it. So they stay put until the geometry really turns.
  if (degeneracy.open_ == last.open_ && (degeneracy.span_ - last.span_).norm() < kNormalErrorRad) {
    degeneracy.span_ = last.span_;
    degeneracy.steps_ = last.steps_;
  }
  return degeneracy;
}

Support Degeneracy::weakest_support(std::span<const Slice> slices) const {
  return weakest_.isZero(0) ? Support() : support_of(slices, weakest_, kLeastCorrespondences);
}

// Marginalised, not projected: the term then stays the same however far the pose moves along them.
void Degeneracy::release(PoseTerm& term) const {
  term.hessian *= weight_;
  term.gradient *= weight_;
  for (const Vector6d& step : std::span(steps_).first(open_)) {
    const Vector6d force = term.hessian * step;
    const double stiffness = step.dot(force);
    if (!(stiffness > 0)) continue;
    term.gradient -= force * (step.dot(term.gradient) / stiffness);
    term.hessian -= force * force.transpose() / stiffness;
  }
}

}  // namespace tharsis
