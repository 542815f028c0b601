#include "supervisor/monitors.hpp"

#include <algorithm>
#include <cmath>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// Of the usual. The share of inliers also falls when a door opens on a new room, so that much of it must go.
constexpr double kPoorQuality = 0.6;
/// With less of a scan in the map, a wrong pose fits as well as the right one.
constexpr double kLeastOverlap = 0.1;

}  // namespace

UsualFit UsualFit::after(const Fit& fit, double step_s) const {
  const double share = std::min(memory_share(step_s), 0.1);
  UsualFit next = *this;
  next.inlier_share += share * (fit.weight / fit.surfels - inlier_share);
  // The allowance for a gap ends with the first scan that does not need it.
  next.inlier_share = std::max(next.inlier_share, kDoubtfulQuality * fit.weight / fit.surfels);
  if (fit.sharp_correspondences < kLeastCorrespondences) return next;
  next.quality += (quality > 0 ? share : 1) * (fit.sharp_weight / fit.sharp_correspondences - quality);
  next.quality = std::max(next.quality, kDoubtfulQuality * fit.sharp_weight / fit.sharp_correspondences);
  next.full_quality = next.quality;
  return next;
}

UsualFit UsualFit::beyond(double ranges) const {
  const double overlap = std::clamp(1 / (ranges * ranges), kLeastOverlap, 1.0);
  return {quality * std::lerp(kPoorQuality, 1.0, overlap), inlier_share * overlap, full_quality};
}

Grade grade(const Fit& fit, const UsualFit& usual) {
  const auto quality_below = [&](double part) {
    return fit.sharp_correspondences >= kLeastCorrespondences &&
           fit.sharp_weight < part * usual.quality * fit.sharp_correspondences;
  };
  const auto inliers_below = [&](double part) { return fit.weight < part * usual.inlier_share * fit.surfels; };
  if (!(3 * fit.weight >= kLeastCorrespondences) || quality_below(kPoorQuality) || inliers_below(0.25)) {
    return Grade::kPoor;
  }
  if (!quality_below(kDoubtfulQuality)) return Grade::kGood;
  return inliers_below(kPoorQuality) ? Grade::kSuspect : Grade::kDoubtful;
}

bool explains(const Fit& fit, const UsualFit& usual) {
  return grade(fit, {usual.full_quality, usual.inlier_share}) == Grade::kGood &&
         fit.weight > kPoorQuality * usual.inlier_share * fit.surfels;
}

bool has_slipped(const Fit& fit) {
  return fit.weakest.correspondences >= kLeastCorrespondences &&
         fit.weakest.inliers < kLeastInlierShare * fit.weakest.correspondences;
}

bool surprises(const Solution& solution) {
  return solution.innovation > kChiSquareGate6 * std::max(solution.variance_factor, 1.0);
}

bool has_dropped(const Fit& fit, const Fit& before) {
  return fit.weight * before.surfels < kDoubtfulQuality * before.weight * fit.surfels;
}

bool in_fixed_frame(const View& first, const View& now) {
  // In a small room, a passer-by can move the median across it.
  constexpr float kLeastMoveM = 4;
  const double moved_m = (now.centre - first.centre).norm();
  return first.centre.norm() < first.spread_m / 2 && moved_m > std::max(first.spread_m / 2, kLeastMoveM) &&
         displacement_m(now.pose.minus(first.pose), first.spread_m) < moved_m / 10;
}

Inflation spread_of(const Forecast& forecast) {
  const Vector6d variances = forecast.covariance.diagonal();
  return {static_cast<float>(std::sqrt(variances.head<3>().maxCoeff())),
          static_cast<float>(std::sqrt(variances.tail<3>().maxCoeff()))};
}

// A rotation is still found from three times as far, by the nearer points.
bool out_of_reach(const Forecast& forecast) {
  const Inflation spread = spread_of(forecast);
  return spread.shift_m > kReach.shift_m || spread.turn_rad > 3 * kReach.turn_rad;
}

Inflation reachable(const Inflation& spread) {
  return {std::min(spread.shift_m, kReach.shift_m), std::min(spread.turn_rad, kReach.turn_rad)};
}

}  // namespace tharsis
