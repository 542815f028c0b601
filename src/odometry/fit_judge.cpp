#include "odometry/fit_judge.hpp"

#include <algorithm>
#include <cmath>

namespace tharsis {
namespace {

constexpr double kLeastMatches = 10.0;
constexpr int kLeastSharpPairs = 30;
/// Quality is the share of the sharp pairs that match. These are parts of the usual.
constexpr double kDoubtfulQuality = 0.8;
constexpr double kLostQuality = 0.6;
/// The same for the share of all surfels that match, which also falls when a door opens on a new room.
constexpr double kSuspectMatches = 0.6;
constexpr double kLostMatches = 0.25;
/// With less of a scan in the map, a wrong pose fits as well as the right one.
constexpr double kLeastOverlap = 0.1;
/// Part of the usual, where the map's planes come from a few far scan lines.
constexpr double kQualityAtRim = 0.6;
constexpr double kLeastJerkPull = 30.0;
constexpr double kJerkPulls = 3.0;
constexpr double kLearningRate = 0.1;

}  // namespace

Verdict FitJudge::verdict(const Fit& fit) const {
  if (!(fit.weight >= kLeastMatches)) return Verdict::kLost;
  if (!compares_) return Verdict::kGood;
  const double quality = usual_quality_ * std::lerp(kQualityAtRim, 1.0, overlap_);
  const double matches = usual_matched_share_ * overlap_ * fit.surfels;
  const auto quality_below = [&](double part) {
    return fit.sharp_correspondences >= kLeastSharpPairs &&
           fit.sharp_weight < part * quality * fit.sharp_correspondences;
  };
  const auto matches_below = [&](double part) { return fit.weight < part * matches; };
  if (quality_below(kLostQuality) || matches_below(kLostMatches)) return Verdict::kLost;
  if (!quality_below(kDoubtfulQuality)) return Verdict::kGood;
  return matches_below(kSuspectMatches) ? Verdict::kSuspect : Verdict::kDoubtful;
}

bool FitJudge::jerked(double pull) {
  const double limit = std::max(kLeastJerkPull, kJerkPulls * usual_pull_);
  usual_pull_ += kLearningRate * (std::min(pull, limit) - usual_pull_);
  return pull > limit;
}

void FitJudge::expect_overlap(double share) { overlap_ = std::clamp(share, kLeastOverlap, overlap_); }

void FitJudge::learn(const Fit& fit) {
  overlap_ += kLearningRate * (1 - overlap_);
  usual_matched_share_ += kLearningRate * (fit.weight / fit.surfels - usual_matched_share_);
  if (fit.sharp_correspondences < kLeastSharpPairs) return;
  usual_quality_ +=
      (usual_quality_ > 0 ? kLearningRate : 1) * (fit.sharp_weight / fit.sharp_correspondences - usual_quality_);
}

}  // namespace tharsis
