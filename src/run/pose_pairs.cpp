#include "run/pose_pairs.hpp"

#include <fmt/core.h>

#include <Eigen/SVD>
#include <algorithm>
#include <map>

namespace tharsis {
namespace {

constexpr TimeNs kSameTimeNs = 1'000'000;
constexpr TimeNs kLongestGapNs = 1'000'000'000;

/// Stamps can be centuries apart, which a signed difference cannot hold.
std::uint64_t distance_ns(TimeNs earlier, TimeNs later) {
  return static_cast<std::uint64_t>(later) - static_cast<std::uint64_t>(earlier);
}

std::optional<Eigen::Isometry3d> interpolate(const std::map<TimeNs, Eigen::Isometry3d>& track, TimeNs stamp_ns) {
  const auto after = track.lower_bound(stamp_ns);
  const auto before = after == track.begin() ? track.end() : std::prev(after);
  if (after != track.end() && before != track.end() && distance_ns(before->first, after->first) <= kLongestGapNs) {
    const double share =
        static_cast<double>(stamp_ns - before->first) / static_cast<double>(after->first - before->first);
    const Eigen::Quaterniond from(before->second.linear());
    Eigen::Isometry3d pose(from.slerp(share, Eigen::Quaterniond(after->second.linear())).normalized());
    pose.translation() = (1 - share) * before->second.translation() + share * after->second.translation();
    return pose;
  }
  if (after != track.end() && distance_ns(stamp_ns, after->first) <= kSameTimeNs) return after->second;
  if (before != track.end() && distance_ns(before->first, stamp_ns) <= kSameTimeNs) return before->second;
  return std::nullopt;
}

std::vector<PosePair> pair_by_order(const PoseTrack& estimate, const PoseTrack& truth) {
  if (estimate.poses.size() != truth.poses.size()) {
    throw InputError(
        fmt::format("the estimate has {} poses and the ground truth {}: without stamps they must be as many",
                    estimate.poses.size(), truth.poses.size()));
  }
  if (truth.poses.size() < 3) throw InputError("an evaluation needs at least three poses");
  std::vector<PosePair> pairs;
  for (std::size_t i = 0; i < truth.poses.size(); ++i) pairs.push_back({i, estimate.poses[i], truth.poses[i]});
  return pairs;
}

std::string span_text(const std::vector<TimeNs>& stamps_ns) {
  const auto [first, last] = std::ranges::minmax(stamps_ns);
  return fmt::format("{:.3f} to {:.3f} s", 1e-9 * static_cast<double>(first), 1e-9 * static_cast<double>(last));
}

}  // namespace

std::vector<PosePair> pair_poses(const PoseTrack& estimate, const PoseTrack& truth) {
  for (const PoseTrack* track : {&estimate, &truth}) {
    if (!track->stamps_ns.empty() && track->stamps_ns.size() != track->poses.size()) {
      throw InputError("a trajectory needs one stamp for each pose, or none");
    }
  }
  if (estimate.stamps_ns.empty() || truth.stamps_ns.empty()) return pair_by_order(estimate, truth);

  std::map<TimeNs, Eigen::Isometry3d> sorted_truth;
  for (std::size_t i = 0; i < truth.poses.size(); ++i) sorted_truth.emplace(truth.stamps_ns[i], truth.poses[i]);
  std::vector<PosePair> pairs;
  for (std::size_t i = 0; i < estimate.poses.size(); ++i) {
    if (const auto pose = interpolate(sorted_truth, estimate.stamps_ns[i])) {
      pairs.push_back({i, estimate.poses[i], *pose});
    }
  }
  if (pairs.size() < 3) {
    throw InputError(
        fmt::format("the ground truth ({}) covers {} poses of the estimate ({}), and three are needed: check that "
                    "both use one clock",
                    span_text(truth.stamps_ns), pairs.size(), span_text(estimate.stamps_ns)));
  }
  return pairs;
}

Eigen::Isometry3d best_fit(const std::vector<PosePair>& pairs) {
  Eigen::Vector3d estimate_mean = Eigen::Vector3d::Zero();
  Eigen::Vector3d truth_mean = Eigen::Vector3d::Zero();
  for (const PosePair& pair : pairs) {
    estimate_mean += pair.estimate.translation();
    truth_mean += pair.truth.translation();
  }
  estimate_mean /= static_cast<double>(pairs.size());
  truth_mean /= static_cast<double>(pairs.size());

  Eigen::Matrix3d correlation = Eigen::Matrix3d::Zero();
  for (const PosePair& pair : pairs) {
    correlation += (pair.truth.translation() - truth_mean) * (pair.estimate.translation() - estimate_mean).transpose();
  }
  const Eigen::JacobiSVD<Eigen::Matrix3d> svd(correlation, Eigen::ComputeFullU | Eigen::ComputeFullV);
  Eigen::Matrix3d left = svd.matrixU();
  if (left.determinant() * svd.matrixV().determinant() < 0) left.col(2) *= -1;  // A mirror image is no rigid motion.

  Eigen::Isometry3d fit = Eigen::Isometry3d::Identity();
  fit.linear() = left * svd.matrixV().transpose();
  fit.translation() = truth_mean - fit.linear() * estimate_mean;
  return fit;
}

}  // namespace tharsis
