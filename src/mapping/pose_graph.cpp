#include "mapping/pose_graph.hpp"

#include <Eigen/Cholesky>

#include "base/statistics.hpp"

namespace tharsis::mapping {
namespace {

/// A step of the world is damped as if it were known this well, for what nothing else holds: its heading without
/// fixes, or its height if none has one.
constexpr double kWorldTranslationM = 1000;
constexpr double kWorldRotationRad = 10;
constexpr int kMostSteps = 50;
/// A share of the cost.
constexpr double kSettled = 1e-6;

Matrix6d whitening_of(const Matrix6d& covariance) { return covariance.llt().matrixL().solve(Matrix6d::Identity()); }

/// Of `Pose::minus`, by a step of its left side.
Matrix6d jacobian_of(const Vector6d& difference) {
  Matrix6d jacobian = Matrix6d::Identity();
  jacobian.bottomRightCorner<3, 3>() = so3::right_jacobian_inverse(-difference.tail<3>());
  return jacobian;
}

void add_edge(const PoseGraph& graph, const PoseGraph::Edge& edge, double slack, double reach, BlockSystem& system) {
  const Pose& from = graph.nodes[edge.from];
  const Pose& to = graph.nodes[edge.to];
  const Vector6d error = (from.inverse() * to).minus(edge.motion.T_a_b);
  const Matrix6d whitening = whitening_of(slack * edge.motion.covariance);
  const Matrix6d by_to = whitening * jacobian_of(error) * rotate_tangent(from.rotation.conjugate());
  system.add(whitening * error, reach, edge.from, -by_to * lever(to.position - from.position), edge.to, by_to);
}

void add_link(const PoseGraph& graph, const PoseGraph::Link& link, BlockSystem& system) {
  const Vector6d error = graph.nodes[link.node].minus(link.in_map.T_a_b);
  const Matrix6d whitening = whitening_of(link.in_map.covariance);
  system.add(whitening * error, std::sqrt(kChiSquareGate6), link.node, whitening * jacobian_of(error));
}

void add_gravity(const PoseGraph& graph, const PoseGraph::Gravity& gravity, BlockSystem& system) {
  const Eigen::Quaterniond& R_world_map = graph.T_world_map.rotation;
  const Eigen::Vector3d up = R_world_map * (graph.nodes[gravity.node].rotation * gravity.up) / gravity.deviation_rad;
  Vector6d residual = Vector6d::Zero();
  residual.head<2>() = up.head<2>();
  Matrix6d by_world = Matrix6d::Zero();
  by_world.topRightCorner<2, 3>() = -so3::hat(up).topRows<2>();
  system.add(residual, kNoLoss, graph.nodes.size(), by_world, gravity.node, by_world * rotate_tangent(R_world_map));
}

void add_fix(const PoseGraph& graph, const PoseGraph::Fix& fix, BlockSystem& system) {
  const Pose& world = graph.T_world_map;
  const Pose& node = graph.nodes[fix.node];
  const Eigen::Vector3d p_world = world * (node * fix.p_node);
  Matrix6d whitening = Matrix6d::Zero();
  whitening.topLeftCorner<3, 3>() = std::sqrt(fix.share) * fix.whitening;
  system.add(whitening.leftCols<3>() * (p_world - fix.p_world), std::sqrt(fix.share) * graph.fix_reach,
             graph.nodes.size(), whitening * lever(p_world - world.position), fix.node,
             whitening * rotate_tangent(world.rotation) * lever(node.rotation * fix.p_node));
}

}  // namespace

double PoseGraph::error_of(const Edge& edge) const {
  const Vector6d error = (nodes[edge.from].inverse() * nodes[edge.to]).minus(edge.motion.T_a_b);
  return (whitening_of(edge.motion.covariance) * error).norm();
}

void PoseGraph::add_odometry(BlockSystem& system) const {
  for (const Edge& edge : odometry) add_edge(*this, edge, odometry_slack, kNoLoss, system);
}

BlockSystem PoseGraph::linearize() const {
  BlockSystem system(nodes.size() + 1, links.empty() ? 0 : BlockSystem::kNone);
  system.add_hessian(nodes.size(), nodes.size(), isotropic_covariance(1 / kWorldTranslationM, 1 / kWorldRotationRad));
  add_odometry(system);
  for (const Edge& edge : loops) add_edge(*this, edge, 1, std::sqrt(kChiSquareGate6), system);
  for (const Link& link : links) add_link(*this, link, system);
  for (const Gravity& up : gravity) add_gravity(*this, up, system);
  for (const Fix& fix : fixes) add_fix(*this, fix, system);
  return system;
}

void PoseGraph::move(const Eigen::VectorXd& step) {
  for (std::size_t i = 0; i < nodes.size(); ++i) nodes[i] = nodes[i].plus(part_of(step, i));
  T_world_map = T_world_map.plus(part_of(step, nodes.size()));
}

// Levenberg-Marquardt. A chain bends far more easily than one link, so the usual damping would hold it for dozens of
// steps: it starts with next to none.
bool PoseGraph::solve() {
  if (nodes.empty() || (loops.empty() && links.empty() && gravity.empty() && fixes.empty())) return true;
  constexpr double kLeastDamping = 1e-14;
  BlockSystem system = linearize();
  double damping = kLeastDamping;
  for (int i = 0; i < kMostSteps && std::isfinite(system.cost()); ++i) {
    if (system.factorize(damping)) {
      const Eigen::VectorXd step = system.solve(-system.gradient());
      if (-step.dot(system.gradient()) <= kSettled * (system.cost() + kSettled)) break;
      auto before = std::pair(nodes, T_world_map);
      move(step);
      if (BlockSystem moved = linearize(); moved.cost() < system.cost()) {
        system = std::move(moved);
        damping = std::max(damping / 10, kLeastDamping);
        continue;
      }
      std::tie(nodes, T_world_map) = std::move(before);
    }
    damping *= 100;
  }
  return std::isfinite(system.cost());
}

}  // namespace tharsis::mapping
