#include "surfel/selection.hpp"

#include <algorithm>

namespace tharsis {
namespace {

constexpr float kThetaPlanar = 0.01F;
constexpr float kThetaScale = 0.1F;
constexpr float kThetaDegenerate = 0.01F;
constexpr float kThetaNormal = 0.8F;

}  // namespace

bool may_merge(const Eigen::Vector3f& variances) {
  const float sum = variances.sum();
  return variances[0] < kThetaPlanar * sum || variances[0] < kThetaScale * variances[1] ||
         variances[1] < kThetaDegenerate * sum;
}

void Selection::find_candidates(const Bins& bins, const Eigen::Vector3f& sensor_position, int min_points) {
  nodes_.assign(bins.all().size(), {});
  choices_.clear();
  shaper_.clear();
  for (std::size_t i = 0; i < bins.all().size(); ++i) {
    const Moments& moments = bins.all()[i].moments;
    if (moments.count() < static_cast<float>(min_points)) continue;
    shaper_.add(moments, four_of(sensor_position - bins.mean(bins.all()[i])), 0);
    choices_.emplace_back().bin = static_cast<std::int32_t>(i);
  }
  const std::span<const Surfel> surfels = shaper_.plain();
  for (std::size_t row = 0; row < choices_.size(); ++row) {
    Choice& choice = choices_[row];
    const Bin& bin = bins.all()[choice.bin];
    choice.surfel = surfels[row];
    choice.surfel.mean = bins.mean(bin);
    choice.surfel.level = static_cast<std::uint8_t>(bin.key.level());
    // One or two points have no shape, so who allows so few does not ask for one.
    if (choice.surfel.shape == Shape::kInvalid && min_points >= 3) continue;
    nodes_[choice.bin].candidate = static_cast<std::int32_t>(row);
    nodes_[choice.bin].mergeable = choice.surfel.shape == Shape::kInvalid || may_merge(shaper_.axes(row).variances);
  }
}

void Selection::decide(Node& node, Node* parent, bool adaptive) const {
  const Surfel* surfel = node.candidate == kNoBin ? nullptr : &choices_[node.candidate].surfel;
  if (surfel != nullptr) {
    const bool agrees = std::abs(surfel->normal.dot(node.normal_sum)) >= kThetaNormal * node.normal_sum.norm();
    node.chosen = !node.covers_choices || (adaptive && !node.blocked && node.mergeable && agrees);
  }
  if (parent == nullptr || !(node.chosen || node.covers_choices)) return;
  parent->covers_choices = true;
  parent->blocked |= !node.chosen || !node.mergeable;
  if (node.chosen && surfel->shape != Shape::kInvalid) parent->normal_sum += surfel->normal;
}

const std::vector<Selection::Choice>& Selection::select(const Bins& bins, const Eigen::Vector3f& sensor_position,
                                                        int min_points, bool adaptive) {
  find_candidates(bins, sensor_position, min_points);
  const std::span<const Bin> all = bins.all();
  for (int level = 0; level < bins.levels().count; ++level) {
    for (std::size_t i = 0; i < all.size(); ++i) {
      if (all[i].key.level() != level) continue;
      decide(nodes_[i], all[i].parent == kNoBin ? nullptr : &nodes_[all[i].parent], adaptive);
    }
  }
  // A chosen cell blocks nothing above it unless it stays, so only the parent can have replaced it.
  std::erase_if(choices_, [&](const Choice& choice) {
    const std::int32_t parent = all[choice.bin].parent;
    return !nodes_[choice.bin].chosen || (parent != kNoBin && nodes_[parent].chosen);
  });
  return choices_;
}

}  // namespace tharsis
