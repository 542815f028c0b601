#include "run/pose_pairs.hpp"

#include <fmt/core.h>

#include <Eigen/SVD>
#include <algorithm>
#include <numeric>

namespace tharsis {
namespace {

constexpr TimeNs kSameTimeNs = 1'000'000;
constexpr TimeNs kLongestGapNs = 1'000'000'000;

/// Stamps can be centuries apart, which a signed difference cannot hold.
std::uint64_t distance_ns(TimeNs earlier, TimeNs later) {
  return static_cast<std::uint64_t>(later) - static_cast<std::uint64_t>(earlier);
}

std::string span_text(std::span<const TimeNs> stamps_ns) {
  const auto [first, last] = std::ranges::minmax(stamps_ns);
  return fmt::format("{:.3f} to {:.3f} s", 1e-9 * static_cast<double>(first), 1e-9 * static_cast<double>(last));
}

}  // namespace

PosePairs::PosePairs(TrackView estimate, TrackView truth) : estimate_(std::move(estimate)), truth_(std::move(truth)) {
  for (const TrackView* track : {&estimate_, &truth_}) {
    if (!track->stamps_ns.empty() && track->stamps_ns.size() != track->size) {
      throw InputError("a trajectory needs one stamp for each pose, or none");
    }
  }
  if (!estimate_.stamps_ns.empty() && !truth_.stamps_ns.empty()) {
    const auto stamp_of = [this](std::size_t i) { return truth_.stamps_ns[i]; };
    truth_order_.resize(truth_.size);
    std::iota(truth_order_.begin(), truth_order_.end(), 0);
    std::ranges::stable_sort(truth_order_, {}, stamp_of);
    const auto same_stamp = [&](std::size_t a, std::size_t b) { return stamp_of(a) == stamp_of(b); };
    truth_order_.erase(std::unique(truth_order_.begin(), truth_order_.end(), same_stamp), truth_order_.end());
  } else if (estimate_.size != truth_.size) {
    throw InputError(
        fmt::format("the estimate has {} poses and the ground truth {}: without stamps they must be as many",
                    estimate_.size, truth_.size));
  } else if (truth_.size < 3) {
    throw InputError("an evaluation needs at least three poses");
  }
  covered_.reserve(estimate_.size);
  for (std::size_t i = 0; i < estimate_.size; ++i) {
    if (truth_of(i)) covered_.push_back(i);
  }
  if (covered_.size() < 3) {
    throw InputError(
        fmt::format("the ground truth ({}) covers {} poses of the estimate ({}), and three are needed: check that "
                    "both use one clock",
                    span_text(truth_.stamps_ns), covered_.size(), span_text(estimate_.stamps_ns)));
  }
}

std::optional<Eigen::Isometry3d> PosePairs::truth_of(std::size_t index) const {
  if (truth_order_.empty()) return truth_.pose(index);
  const TimeNs stamp_ns = estimate_.stamps_ns[index];
  const auto stamp_of = [this](std::size_t i) { return truth_.stamps_ns[i]; };
  const auto end = truth_order_.end();
  const auto after = std::ranges::lower_bound(truth_order_, stamp_ns, {}, stamp_of);
  const auto before = after == truth_order_.begin() ? end : std::prev(after);
  if (after != end && before != end && distance_ns(stamp_of(*before), stamp_of(*after)) <= kLongestGapNs) {
    const double share =
        static_cast<double>(stamp_ns - stamp_of(*before)) / static_cast<double>(stamp_of(*after) - stamp_of(*before));
    const Eigen::Isometry3d from = truth_.pose(*before);
    const Eigen::Isometry3d to = truth_.pose(*after);
    Eigen::Isometry3d pose(
        Eigen::Quaterniond(from.linear()).slerp(share, Eigen::Quaterniond(to.linear())).normalized());
    pose.translation() = (1 - share) * from.translation() + share * to.translation();
    return pose;
  }
  if (after != end && distance_ns(stamp_ns, stamp_of(*after)) <= kSameTimeNs) return truth_.pose(*after);
  if (before != end && distance_ns(stamp_of(*before), stamp_ns) <= kSameTimeNs) return truth_.pose(*before);
  return std::nullopt;
}

PosePair PosePairs::operator[](std::size_t pair) const {
  return {covered_[pair], estimate_.pose(covered_[pair]), truth_of(covered_[pair]).value()};
}

void PosePairs::prefer(const std::function<bool(std::size_t)>& is_wanted) {
  if (std::ranges::any_of(covered_, is_wanted)) std::erase_if(covered_, std::not_fn(is_wanted));
}

Eigen::Isometry3d PosePairs::best_fit() const {
  // Welford's update needs one pass, and keeps its digits far from the origin.
  Eigen::Vector3d estimate_mean = Eigen::Vector3d::Zero();
  Eigen::Vector3d truth_mean = Eigen::Vector3d::Zero();
  Eigen::Matrix3d correlation = Eigen::Matrix3d::Zero();
  for (std::size_t i = 0; i < size(); ++i) {
    const PosePair pair = (*this)[i];
    const Eigen::Vector3d truth_offset = pair.truth.translation() - truth_mean;
    truth_mean += truth_offset / static_cast<double>(i + 1);
    estimate_mean += (pair.estimate.translation() - estimate_mean) / static_cast<double>(i + 1);
    correlation += truth_offset * (pair.estimate.translation() - estimate_mean).transpose();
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
