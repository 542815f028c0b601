#include "supervisor/shift_vote.hpp"

#include <algorithm>

namespace tharsis {
namespace {

constexpr float kMostReach = 16.0F;
constexpr int kLeastVotes = 3;

}  // namespace

ShiftVote::ShiftVote(const LocalMap& map, int level, double radius_m)
    : radius_m_(static_cast<float>(radius_m)),
      bin_m_(std::max(map.levels().cell_m(level), radius_m_ / kMostReach)),
      reach_(static_cast<int>(radius_m_ / bin_m_) + 1),
      side_(2 * reach_ + 1) {
  level = map.levels().level_from(0.75F * bin_m_);
  map.for_each_surfel([&](const Surfel& surfel, const Eigen::Vector3f& mean) {
    if (surfel.level != level && surfel.level != level + 1) return;
    targets_.push_back({mean, surfel.shape == Shape::kPlane ? surfel.normal : Eigen::Vector3f::Zero()});
  });
  std::stable_sort(targets_.begin(), targets_.end(),
                   [](const Target& a, const Target& b) { return a.mean.x() < b.mean.x(); });
}

void ShiftVote::cast_votes(const Eigen::Vector3f& point, int voter) {
  auto target = std::partition_point(targets_.begin(), targets_.end(),
                                     [&](const Target& t) { return t.mean.x() < point.x() - radius_m_; });
  for (; target != targets_.end() && target->mean.x() <= point.x() + radius_m_; ++target) {
    const Eigen::Vector3f shift = target->mean - point;
    if (shift.squaredNorm() > radius_m_ * radius_m_) continue;
    // A plane says nothing about a shift along itself.
    const float across = target->normal.dot(shift);
    if (across * across < 0.1F * shift.squaredNorm() * target->normal.squaredNorm()) continue;
    const Eigen::Vector3i at = (shift.array() / bin_m_ + (static_cast<float>(reach_) + 0.5F)).cast<int>();
    Bin& bin = bins_[(at.z() * side_ + at.y()) * side_ + at.x()];
    if (bin.last_voter != voter) bin = {bin.sum + shift, bin.votes + 1, voter};
  }
}

std::vector<ShiftVote::Winner> ShiftVote::winners(std::span<const Eigen::Vector3f> points, std::size_t count) {
  bins_.assign(side_ * side_ * side_, {});
  for (std::size_t i = 0; i < points.size(); ++i) cast_votes(points[i], static_cast<int>(i));
  std::erase_if(bins_, [](const Bin& bin) { return bin.votes < kLeastVotes; });

  std::vector<Winner> best;
  while (best.size() < count && !bins_.empty()) {
    const Bin top =
        *std::max_element(bins_.begin(), bins_.end(), [](const Bin& a, const Bin& b) { return a.votes < b.votes; });
    const Eigen::Vector3f shift = top.sum / static_cast<float>(top.votes);
    best.push_back({shift.cast<double>(), top.votes / static_cast<double>(points.size())});
    std::erase_if(bins_, [&](const Bin& bin) {
      return (bin.sum / static_cast<float>(bin.votes) - shift).norm() < 1.5F * bin_m_;
    });
  }
  return best;
}

}  // namespace tharsis
