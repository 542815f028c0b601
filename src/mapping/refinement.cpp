#include "mapping/refinement.hpp"

#include <algorithm>

#include "mapping/ripple.hpp"

namespace tharsis::mapping {
namespace {

/// Over the points between two knots. A point follows the later knot by its share s of the time between them, so these
/// are sums times 1, s and s^2.
struct PieceSums {
  void add(const Match& match, float share) {
    Eigen::Matrix<float, 8, 1> row = match.slope;
    row[6] = match.offset[0];
    for (int i = 0; i < 6; ++i) {
      const Eigen::Matrix<float, 8, 1> column = row * (match.weight * row[i]);
      powers[0].col(i) += column;
      powers[1].col(i) += share * column;
      powers[2].col(i) += share * share * column;
    }
  }

  using Sums = Eigen::Matrix<float, 8, 6>;
  std::array<Sums, 3> powers{Sums::Zero(), Sums::Zero(), Sums::Zero()};
};

void add_piece(const PieceSums& sums, std::size_t knot, const Sweeps::Knots& knots, const Eigen::Vector3d& pivot,
               BlockSystem& system) {
  const auto hessian = [&](int power) -> Matrix6d { return sums.powers[power].topRows<6>().cast<double>(); };
  const auto gradient = [&](int power) -> Vector6d { return sums.powers[power].row(6).cast<double>(); };
  const Matrix6d early = lever(pivot - knots[knot].position);
  system.add_hessian(knot, knot, early.transpose() * (hessian(0) - 2 * hessian(1) + hessian(2)) * early);
  system.add_gradient(knot, early.transpose() * (gradient(0) - gradient(1)));
  if (sums.powers[1].isZero(0)) return;
  const Matrix6d late = lever(pivot - knots[knot + 1].position);
  system.add_hessian(knot + 1, knot + 1, late.transpose() * hessian(2) * late);
  system.add_hessian(knot + 1, knot, late.transpose() * (hessian(1) - hessian(2)) * early);
  system.add_gradient(knot + 1, late.transpose() * gradient(1));
}

void adjust_sweeps(const Sweeps& sweeps, const Matches& matches, Adjustment& adjustment) {
  // Only so that a run without a single plane in some direction still has a solution.
  constexpr double kDamping = 1e-9;
  BlockSystem system = sweep_equations(sweeps, matches, adjustment);
  if (!system.factorize(kDamping)) return;
  const Eigen::VectorXd step = system.solve(-system.gradient());
  if (!step.allFinite()) return;
  Sweeps::Knots& knots = adjustment.knots;
  for (std::size_t i = 0; i < knots.size(); ++i) knots[i] = knots[i].plus(part_of(step, i));
  remove_ripple(sweeps.chains(), knots);
}

}  // namespace

BlockSystem sweep_equations(const Sweeps& sweeps, const Matches& matches, const Adjustment& adjustment) {
  const Sweeps::Knots& knots = adjustment.knots;
  BlockSystem system(knots.size());
  sweeps.graph(knots).add_odometry(system);
  std::vector<Match> found;
  for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
    const std::size_t first = sweeps.first_knot(scan);
    const Eigen::Vector3d& pivot = knots[first].position;
    found.clear();
    matches.add(scan, adjustment, pivot, found);
    std::vector<PieceSums> pieces(std::max<std::size_t>(sweeps.last_knot(scan) - first, 1));
    for (const Match& match : found) {
      const std::size_t piece = std::min(static_cast<std::size_t>(match.phase), pieces.size() - 1);
      pieces[piece].add(match, match.phase - static_cast<float>(piece));
    }
    for (std::size_t i = 0; i < pieces.size(); ++i) add_piece(pieces[i], first + i, knots, pivot, system);
  }
  return system;
}

std::optional<Refined> refine(const Sweeps& sweeps, const Path& path, PoseGraph graph) {
  if (sweeps.size() < 2) return std::nullopt;
  const std::vector<Pose> given = path.corrected(graph.nodes);
  // Floors and walls often lie along the map's axes. On the faces of the cells, their noise would be cut in two.
  const Pose T_cells_map{.rotation = so3::exp({0.5, 0.7, 0.3})};
  graph.T_world_map = graph.T_world_map * T_cells_map.inverse();
  Adjustment adjustment{sweeps.knots_at(given)};
  Sweeps::Knots& knots = adjustment.knots;
  for (Pose& knot : knots) knot = T_cells_map * knot;

  const auto adjust = [&](Matches& matches) {
    adjust_stretches(sweeps, path, graph, matches, adjustment);
    adjust_sweeps(sweeps, matches, adjustment);
  };
  Matches first(sweeps, adjustment);
  // These planes lie in what drift, jitter and the beams have blurred. Half of the points suffice to sharpen that.
  first.stride = 2;
  remove_ripple(sweeps.chains(), knots);
  adjust(first);
  Matches second(sweeps, adjustment);
  adjust(second);

  // The maps get the poses but not the beams' corrections, so the thickness is measured without those.
  adjustment.beams.setZero();
  const std::optional<Thickness> thickness = Matches(sweeps, adjustment).thickness_since(first);
  if (!thickness) return std::nullopt;
  if (thickness->after_m >= thickness->before_m)
    return Refined{given, given, {thickness->before_m, thickness->before_m}};

  const Pose T_map_cells = given.front() * sweeps.ends(knots).front().inverse();
  for (Pose& knot : knots) knot = T_map_cells * knot;
  return Refined{sweeps.ends(knots), sweeps.bodies(knots), *thickness};
}

}  // namespace tharsis::mapping
