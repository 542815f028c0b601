#include "factors/slice.hpp"

#include <utility>

namespace tharsis {
namespace {

/// A pose far outside the map has no correspondences, and its cells' coordinates would overflow.
bool within_reach(const Pose& pose, const Levels& levels) {
  return pose.position.norm() < 4 * levels.half_side_m(levels.count - 1);
}

KernelStep kernel_step(const Vector6d& step) {
  KernelStep floats{};
  Eigen::Matrix<float, 6, 1>::Map(floats.data()) = step.cast<float>();
  return floats;
}

}  // namespace

PoseTerm term_of(const ResidualSums& sums) {
  PoseTerm term;
  for (int row = 0, k = 0; row < 6; ++row) {
    for (int column = row; column < 6; ++column, ++k) {
      term.hessian(row, column) = term.hessian(column, row) = sums.hessian[k];
    }
    term.gradient[row] = sums.gradient[row];
  }
  term.cost = sums.cost;
  return term;
}

void Slice::follow(const LocalMap& map, const SweepMotion& motion, int finest_level) {
  reach_ = Reach::kOwnCell;
  motion_ = motion;
  robust_.place(surfels, within_reach(pose, map.levels()) ? surfels.size() : 0, motion, finest_level, map);
  robust_.link_own_cells(map);
  placed_ = true;
}

void Slice::associate(const LocalMap& map, Reach reach) {
  reach_ = reach;
  const std::size_t count = within_reach(pose, map.levels()) ? surfels.size() : 0;
  motion_.reset();
  if (reach == Reach::kNeighbours) {
    mixture_.associate(surfels, {shapes.data(), count}, pose, map);
    return;
  }
  robust_.forget();
  robust_.place(surfels, count, SweepMotion::rigid(pose), 0, map);
  if (reach == Reach::kNearest) {
    robust_.link_nearest(map);
  } else {
    robust_.link_own_cells(map);
  }
  placed_ = true;
}

void Slice::weigh(const LocalMap& map, const Inflation& inflation) {
  if (reach_ == Reach::kNeighbours) {
    mixture_.weigh(pose);
    linearize();
    return;
  }
  if (!std::exchange(placed_, false)) {
    robust_.place(surfels, robust_.weights().size(), SweepMotion::rigid(pose), 0, map);
  }
  term = term_of(robust_.weigh(pose.position, inflation));
}

std::pair<PoseTerm, std::span<const float>> Slice::probe(const LocalMap& map, int finest_level, const Vector6d& step,
                                                         float inflation_m) const {
  thread_local SurfelFactor factor;
  if (motion_) {
    factor.take_links(robust_);
  } else {
    factor.forget();
  }
  const std::size_t count = within_reach(pose, map.levels()) ? surfels.size() : 0;
  factor.place(surfels, count, motion_.value_or(SweepMotion::rigid(pose)).displaced(step), finest_level, map);
  factor.link_own_cells(map);
  const ResidualSums sums = factor.weigh(pose.position + step.head<3>(), {.shift_m = inflation_m});
  return {term_of(sums), factor.weights()};
}

double Slice::facing_weight(const Vector6d& step, const Inflation& inflation) const {
  return robust_.facing_weight(kernel_step(step), pose.position, inflation);
}

Support Slice::support(const Vector6d& step) const {
  if (reach_ != Reach::kNeighbours) return robust_.support(kernel_step(step));
  const double weight = mixture_.facing_weight(pose, kernel_step(step));
  return {weight, weight};
}

void Slice::add_fit(Fit& fit) const {
  Fit own{.surfels = static_cast<int>(surfels.size())};
  if (reach_ == Reach::kNeighbours) {
    mixture_.add_fit(own);
  } else {
    robust_.add_fit(own);
  }
  const int all = own.surfels + static_cast<int>(left_out);
  const double times = 1.0 * all / std::max(own.surfels, 1);
  fit.surfels += all;
  fit.weight += times * own.weight;
  fit.sharp_correspondences += static_cast<int>(std::lround(times * own.sharp_correspondences));
  fit.sharp_weight += times * own.sharp_weight;
  fit.normals += times * own.normals;
}

}  // namespace tharsis
