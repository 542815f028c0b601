#include "mapping/refinement.hpp"

#include <algorithm>

namespace tharsis::mapping {
namespace {

constexpr int kRounds = 2;
/// The finest cells are this share of the typical range, and wide enough that range noise leaves them flat.
constexpr float kCellsPerRange = 50;
constexpr float kLeastCellM = 0.3F;

Planes planes_at(const Sweeps& sweeps, const Sweeps::Knots& knots, const BeamErrors& beams = {}) {
  Planes planes(std::max(sweeps.range_m() / kCellsPerRange, kLeastCellM));
  planes.beams = beams;
  Sweeps::Placed placed;
  for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
    sweeps.place(scan, knots, planes, placed);
    planes.add(placed.base, placed.points);
  }
  planes.fit();
  return planes;
}

/// Over the points between two knots, for a step around the base voxel's corner. A point follows the later knot by its
/// share s of the time between them, so these are sums times 1, s and s^2.
struct PieceSums {
  void add(const Eigen::Vector3f& point, const Eigen::Vector3f& normal, float distance_m, float weight, float share) {
    Eigen::Matrix<float, 8, 1> row;
    row << normal, point.cross(normal), distance_m, 0;
    for (int i = 0; i < 6; ++i) {
      const Eigen::Matrix<float, 8, 1> column = row * (weight * row[i]);
      powers[0].col(i) += column;
      powers[1].col(i) += share * column;
      powers[2].col(i) += share * share * column;
    }
  }

  using Sums = Eigen::Matrix<float, 8, 6>;
  std::array<Sums, 3> powers{Sums::Zero(), Sums::Zero(), Sums::Zero()};
};

void add_piece(const PieceSums& sums, std::size_t knot, const Sweeps::Knots& knots, const Eigen::Vector3d& corner,
               BlockSystem& system) {
  const auto hessian = [&](int power) -> Matrix6d { return sums.powers[power].topRows<6>().cast<double>(); };
  const auto gradient = [&](int power) -> Vector6d { return sums.powers[power].row(6).cast<double>(); };
  const Matrix6d early = lever(corner - knots[knot].position);
  system.add_hessian(knot, knot, early.transpose() * (hessian(0) - 2 * hessian(1) + hessian(2)) * early);
  system.add_gradient(knot, early.transpose() * (gradient(0) - gradient(1)));
  if (sums.powers[1].isZero(0)) return;
  const Matrix6d late = lever(corner - knots[knot + 1].position);
  system.add_hessian(knot + 1, knot + 1, late.transpose() * hessian(2) * late);
  system.add_hessian(knot + 1, knot, late.transpose() * (hessian(1) - hessian(2)) * early);
  system.add_gradient(knot + 1, late.transpose() * gradient(1));
}

void adjust_sweeps(const Sweeps& sweeps, Sweeps::Knots& knots, Planes& planes) {
  // Only so that a run without a single plane in some direction still has a solution.
  constexpr double kDamping = 1e-9;
  BlockSystem system = sweep_equations(sweeps, knots, planes);
  planes.beams.adjust();
  if (!system.factorize(kDamping)) return;
  const Eigen::VectorXd step = system.solve(-system.gradient());
  if (!step.allFinite()) return;
  for (std::size_t i = 0; i < knots.size(); ++i) knots[i] = knots[i].plus(part_of(step, i));
}

}  // namespace

BlockSystem sweep_equations(const Sweeps& sweeps, const Sweeps::Knots& knots, Planes& planes) {
  BlockSystem system(knots.size());
  sweeps.graph(knots).add_odometry(system);
  Sweeps::Placed placed;
  std::vector<std::int32_t> indices;
  for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
    sweeps.place(scan, knots, planes, placed);
    planes.find(placed.base, placed.sensor, placed.points, indices);
    const Eigen::Vector3d corner = planes.corner_of(placed.base);
    std::vector<PieceSums> pieces(std::max<std::size_t>(placed.knots - 1, 1));
    for (std::size_t i = 0; i < indices.size(); ++i) {
      if (indices[i] == Planes::kNone) continue;
      const Plane& plane = planes.planes[indices[i]];
      const Eigen::Vector3f normal = plane.axes.row(0);
      const float distance_m = normal.dot(placed.points[i] - (plane.mean - corner).cast<float>());
      const std::size_t piece = std::min(static_cast<std::size_t>(placed.phases[i]), pieces.size() - 1);
      const float weight = plane.trust * weight_off(plane, distance_m);
      pieces[piece].add(placed.points[i], normal, distance_m, weight, placed.phases[i] - static_cast<float>(piece));
      planes.beams.add(placed.beams[i],
                       BeamErrors::moves_of(placed.points[i] - placed.sensor, placed.up).transpose() * normal,
                       distance_m, weight);
    }
    for (std::size_t i = 0; i < pieces.size(); ++i) add_piece(pieces[i], placed.first_knot + i, knots, corner, system);
  }
  return system;
}

std::optional<Refined> refine(const Sweeps& sweeps, const Path& path, PoseGraph graph) {
  if (sweeps.size() < 2) return std::nullopt;
  const std::vector<Pose> given = path.corrected(graph.nodes);
  // Floors and walls often lie along the map's axes. On the faces of the cells, their noise would be cut in two.
  const Pose T_cells_map{.rotation = so3::exp({0.5, 0.7, 0.3})};
  graph.T_world_map = graph.T_world_map * T_cells_map.inverse();
  Sweeps::Knots knots = sweeps.knots_at(given);
  for (Pose& knot : knots) knot = T_cells_map * knot;

  Planes planes = planes_at(sweeps, knots);
  const Planes::Spreads before = planes.spreads();
  for (int round = 0; round < kRounds; ++round) {
    if (round > 0) planes = planes_at(sweeps, knots, planes.beams);
    adjust_stretches(sweeps, path, graph, knots, planes);
    adjust_sweeps(sweeps, knots, planes);
  }
  // The maps get the poses but not the beams' corrections, so the thickness is measured without those.
  planes = planes_at(sweeps, knots);
  const std::optional<Thickness> thickness = planes.thickness_since(before);
  if (!thickness) return std::nullopt;
  if (thickness->after_m >= thickness->before_m)
    return Refined{given, given, {thickness->before_m, thickness->before_m}};

  const Pose T_map_cells = given.front() * sweeps.ends(knots).front().inverse();
  for (Pose& knot : knots) knot = T_map_cells * knot;
  return Refined{sweeps.ends(knots), sweeps.bodies(knots), *thickness};
}

}  // namespace tharsis::mapping
