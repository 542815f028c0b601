#include "registration/search.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <numbers>

namespace tharsis {
namespace {

constexpr float kCellsPerRange = 20.0F;
constexpr float kLeastCellM = 0.5F;
constexpr int kMostSurfels = 1000;
constexpr int kMostVoters = 300;
constexpr int kShiftsTried = 4;
constexpr int kTurnsKept = 3;
constexpr double kTurnStepRad = 0.35;
/// The vote's grid is coarsened to have no more bins than this from its middle to its edge.
constexpr int kMostVoteBins = 24;
constexpr float kScoreBlurM = 0.05F;

/// The search needs neither the shapes nor the selection.
Options plain_bins(Options options) {
  options.surfels.adaptive = false;
  options.surfels.min_scan_points = 1;
  options.registration.mixture = false;
  return options;
}

template <class Item>
void keep_evenly(std::vector<Item>& items, std::size_t count) {
  if (items.size() <= count) return;
  for (std::size_t i = 0; i < count; ++i) items[i] = items[i * items.size() / count];
  items.resize(count);
}

/// Votes on a cube of shifts around zero.
class Ballot {
 public:
  Ballot(float bin_m, int reach) : bin_m_(bin_m), reach_(reach), side_(2 * reach + 1), bins_(std::size_t{1} * side_ * side_ * side_) {}

  /// Each voter counts once per bin.
  void cast(const Eigen::Vector3f& shift, int voter) {
    const Eigen::Vector3i at = (shift.array() / bin_m_ + (static_cast<float>(reach_) + 0.5F)).cast<int>();
    Bin& bin = bins_[(at.z() * side_ + at.y()) * side_ + at.x()];
    if (bin.last_voter == voter) return;
    bin = {bin.sum + shift, bin.votes + 1, voter};
  }

  /// The most popular shifts that are not each other's neighbours.
  std::vector<Eigen::Vector3d> winners(std::size_t count) {
    std::erase_if(bins_, [](const Bin& bin) { return bin.votes < 3; });
    std::stable_sort(bins_.begin(), bins_.end(), [](const Bin& a, const Bin& b) { return a.votes > b.votes; });
    std::vector<Eigen::Vector3d> shifts;
    for (std::size_t i = 0; i < bins_.size() && shifts.size() < count; ++i) {
      const Eigen::Vector3d shift = bins_[i].sum.cast<double>() / bins_[i].votes;
      const auto near = [&](const Eigen::Vector3d& other) { return (other - shift).norm() < 1.5 * bin_m_; };
      if (std::none_of(shifts.begin(), shifts.end(), near)) shifts.push_back(shift);
    }
    return shifts;
  }

 private:
  struct Bin {
    Eigen::Vector3f sum = Eigen::Vector3f::Zero();
    int votes = 0;
    int last_voter = -1;
  };

  float bin_m_;
  int reach_;
  int side_;
  std::vector<Bin> bins_;
};

}  // namespace

RigidSearch::RigidSearch(const Options& options) : levels_(levels_of(options.map)), surfelizer_(plain_bins(options)) {}

void RigidSearch::set_cloud(const PointColumns& points, const SweepMotion& motion, float range_m) {
  range_m_ = range_m;
  level_ = 0;
  while (level_ + 1 < levels_.count && levels_.cell_m(level_) < std::max(kLeastCellM, range_m / kCellsPerRange)) {
    ++level_;
  }
  surfelizer_.as_one_body(points, motion, {.finest_level = level_}, {&body_, 1});
  keep_evenly(body_.surfels, kMostSurfels);
  // These bins are not the map's cells, so their means are no surer than single points.
  for (ScanSurfel& surfel : body_.surfels) surfel.count = 1;
}

void RigidSearch::step(const LocalMap& map, Pose& pose, Reach reach, float blur_m) {
  body_.pose = map.local(pose);
  body_.associate(map, reach);
  for (int iteration = 0; iteration < 2; ++iteration) {
    body_.pose = map.local(pose);
    body_.weigh({.shift_m = blur_m});
    body_.linearize();
    // Keeps the step short along a direction that nothing resists.
    Matrix6d hessian = body_.term.hessian;
    hessian.diagonal().head<3>().array() += 1e-4 * hessian.diagonal().head<3>().sum() + 1;
    hessian.diagonal().tail<3>().array() += 1e-4 * hessian.diagonal().tail<3>().sum() + 1;
    const Vector6d step = hessian.llt().solve(-body_.term.gradient);
    if (step.allFinite()) pose = pose.plus(step);
  }
}

Pose RigidSearch::refine(const LocalMap& map, const Pose& guess) {
  const float cell_m = levels_.cell_m(level_);
  Pose pose = guess;
  for (const float share : {0.5F, 0.3F, 0.15F}) step(map, pose, Reach::kNearest, share * cell_m);
  for (const float share : {0.1F, 0.05F, 0.02F}) step(map, pose, Reach::kOwnCell, share * cell_m);
  return pose;
}

const Slice& RigidSearch::evaluate(const LocalMap& map, const Pose& pose) {
  body_.pose = map.local(pose);
  body_.associate(map, Reach::kOwnCell);
  body_.weigh({.shift_m = kScoreBlurM});
  body_.linearize();
  return body_;
}

double RigidSearch::sharp_matches(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, Pose pose) {
  // Single points, because bins in the sensor's frame would blur the two cases differently.
  constexpr std::size_t kPoints = 600;
  PointColumns sample;
  sample.resize(std::min(kPoints, sweep.points.size()));
  for (std::size_t i = 0; i < sample.size(); ++i) {
    std::array<float, 4> point{};
    sweep.points.get<4>(i * sweep.points.size() / sample.size(), 0, point.data());
    sample.set<4>(i, 0, point.data());
  }
  surfelizer_.as_one_body(sample, motion, {}, {&body_, 1});
  step(map, pose, Reach::kOwnCell, 0.05F);
  step(map, pose, Reach::kOwnCell, 0);
  Fit fit;
  body_.add_fit(fit);
  return fit.sharp_weight;
}

// The surfels that fit nowhere at this pose are the ones that know where the sensor went: ground, walls along the
// way and traffic that keeps pace all fit already.
std::vector<Eigen::Vector3d> RigidSearch::vote_for_shifts(const LocalMap& map, const Pose& pose, double radius_m) {
  const std::vector<float> weights = evaluate(map, pose).surfel_weights();
  std::vector<Eigen::Vector3f> voters;
  for (std::size_t i = 0; i < weights.size(); ++i) {
    if (weights[i] < 0.5F) voters.emplace_back((body_.pose * body_.surfels[i].mean.cast<double>()).cast<float>());
  }
  keep_evenly(voters, kMostVoters);

  struct Target {
    Eigen::Vector3f mean;
    Eigen::Vector3f plane_normal;
  };
  std::vector<Target> targets;
  map.for_each_surfel([&](const Surfel& surfel, const Eigen::Vector3f& mean) {
    if (surfel.level != level_ && surfel.level != level_ + 1) return;
    targets.push_back({mean, surfel.shape == Shape::kPlane ? surfel.normal : Eigen::Vector3f::Zero()});
  });
  std::stable_sort(targets.begin(), targets.end(),
                   [](const Target& a, const Target& b) { return a.mean.x() < b.mean.x(); });

  const auto radius = static_cast<float>(radius_m);
  const float bin_m = std::max(levels_.cell_m(level_), radius / kMostVoteBins);
  Ballot ballot(bin_m, static_cast<int>(radius / bin_m) + 1);
  for (std::size_t voter = 0; voter < voters.size(); ++voter) {
    const Eigen::Vector3f& point = voters[voter];
    auto target = std::partition_point(targets.begin(), targets.end(),
                                       [&](const Target& t) { return t.mean.x() < point.x() - radius; });
    for (; target != targets.end() && target->mean.x() <= point.x() + radius; ++target) {
      const Eigen::Vector3f shift = target->mean - point;
      if (shift.squaredNorm() > radius * radius) continue;
      // A plane says nothing about a shift along itself.
      const float across = target->plane_normal.dot(shift);
      if (!target->plane_normal.isZero() && across * across < 0.1F * shift.squaredNorm()) continue;
      ballot.cast(shift, static_cast<int>(voter));
    }
  }
  return ballot.winners(kShiftsTried);
}

// Only surfels that can tell the two poses apart have a say. Counting all would favour standing still, since rings
// on the ground find their own last image there.
bool RigidSearch::is_better(const LocalMap& map, const Pose& rival, const Pose& best) {
  const Vector6d between = rival.minus(best);
  if (displacement_m(between, range_m_) < 0.25 * levels_.cell_m(level_)) return false;
  const double best_weight = evaluate(map, best).facing_weight(between);
  return evaluate(map, rival).facing_weight(between) > best_weight + 3;
}

Pose RigidSearch::search(const LocalMap& map, std::span<const Pose> guesses, double radius_m, double turn_rad) {
  struct Start {
    Pose pose;
    double weight;
  };
  std::vector<Start> starts;
  const int turns = static_cast<int>(std::min(turn_rad, std::numbers::pi) / kTurnStepRad);
  for (const Pose& guess : guesses) {
    for (int i = 0; i <= 2 * turns; ++i) {
      const int signed_turns = i % 2 == 0 ? i / 2 : -(i + 1) / 2;
      const Pose pose = refine(map, guess * Pose{.rotation = so3::exp({0, 0, signed_turns * kTurnStepRad})});
      Fit fit;
      evaluate(map, pose).add_fit(fit);
      const auto same = [&](const Start& start) {
        return displacement_m(pose.minus(start.pose), range_m_) < levels_.cell_m(level_) / 2;
      };
      if (std::none_of(starts.begin(), starts.end(), same)) starts.push_back({pose, fit.sharp_weight});
    }
  }
  std::stable_sort(starts.begin(), starts.end(), [](const Start& a, const Start& b) { return a.weight > b.weight; });
  if (std::ssize(starts) > kTurnsKept) starts.erase(starts.begin() + kTurnsKept, starts.end());

  Pose best = starts.front().pose;
  for (const Start& start : starts) {
    if (is_better(map, start.pose, best)) best = start.pose;
    for (const Eigen::Vector3d& shift : vote_for_shifts(map, start.pose, radius_m)) {
      const Pose rival = refine(map, {start.pose.rotation, start.pose.position + shift});
      if (is_better(map, rival, best)) best = rival;
    }
  }
  return best;
}

}  // namespace tharsis
