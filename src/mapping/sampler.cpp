#include "mapping/sampler.hpp"

#include <algorithm>

namespace tharsis::mapping {
namespace {

constexpr std::size_t kRangeProbes = 200;
constexpr std::size_t kCandidates = 7000;
/// Near surfaces keep at least this share, for when all is near.
constexpr float kLeastShare = 0.1F;

}  // namespace

float Sampler::random() {
  state_ = state_ * 1664525U + 1013904223U;
  return static_cast<float>(state_ >> 8U) * 0x1p-24F;
}

float Sampler::typical_range_m(const ScanView& scan) {
  std::vector<float> ranges_m;
  for (std::size_t i = 0; i < kRangeProbes; ++i) {
    const double place = (static_cast<double>(i) + random()) / kRangeProbes;
    const Eigen::Vector3f point = scan.point(static_cast<std::size_t>(place * static_cast<double>(scan.size)));
    if (in_range(point)) ranges_m.push_back(point.norm());
  }
  if (ranges_m.empty()) return 0;
  const auto typical = ranges_m.begin() + std::ssize(ranges_m) * 7 / 10;
  std::nth_element(ranges_m.begin(), typical, ranges_m.end());
  return *typical;
}

Sample Sampler::sample(const ScanView& scan, const Odometry& odometry) {
  const float range_m = scan.size == 0 ? 0 : typical_range_m(scan);
  if (range_m == 0) return {};
  picked_.stamp_ns = scan.stamp_ns;
  const std::size_t count = std::min(scan.size, kCandidates);
  const double stride = static_cast<double>(scan.size) / static_cast<double>(count);
  // A sparse scan has no points to spare.
  const auto least_share = std::max(kLeastShare, 1 - static_cast<float>(scan.size) / kCandidates);
  std::vector<std::size_t> indices(count);
  std::size_t kept = 0;
  for (std::size_t i = 0; i < count; ++i) {
    indices[kept] = static_cast<std::size_t>((static_cast<double>(i) + random()) * stride);
    const Eigen::Vector3f point = scan.point(indices[kept]);
    const float share = std::max(least_share, point.squaredNorm() / (range_m * range_m));
    // No branch: it could not be predicted, and each miss would wait for memory.
    kept += static_cast<std::size_t>(random() < share) * static_cast<std::size_t>(in_range(point));
  }
  picked_.points.resize(kept);
  picked_.times_s.resize(scan.times_s.size() == scan.size ? kept : 0);
  for (std::size_t i = 0; i < kept; ++i) picked_.points[i] = scan.point(indices[i]);
  for (std::size_t i = 0; i < picked_.times_s.size(); ++i) picked_.times_s[i] = scan.times_s[indices[i]];
  Sample sample{odometry.deskew(picked_), range_m};
  std::erase_if(sample.points, [](const Eigen::Vector3f& point) { return !point.allFinite(); });
  return sample;
}

}  // namespace tharsis::mapping
