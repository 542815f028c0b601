#include "mapping/pose_graph.hpp"

#include <ceres/autodiff_cost_function.h>
#include <ceres/loss_function.h>
#include <ceres/manifold.h>
#include <ceres/problem.h>
#include <ceres/solver.h>

#include <Eigen/Cholesky>

#include "mapping/statistics.hpp"

namespace tharsis::mapping {
namespace {

/// Holds those rotations of the world that nothing else does, such as the roll about a straight track.
constexpr double kWorldRotationRad = 0.3;

template <class T>
using Vector3 = Eigen::Matrix<T, 3, 1>;

template <class T>
Eigen::Quaternion<T> rotation_at(const T* values) {
  return Eigen::Quaternion<T>(values);
}

/// The logarithm, for small angles.
template <class T>
Vector3<T> small_log(const Eigen::Quaternion<T>& rotation) {
  return rotation.vec() * (rotation.w() < 0.0 ? T(-2) : T(2));
}

Matrix6d whitening_of(const Matrix6d& covariance) { return covariance.llt().matrixL().solve(Matrix6d::Identity()); }

struct EdgeError {
  template <class T>
  bool operator()(const T* q_a, const T* p_a, const T* q_b, const T* p_b, T* residuals) const {
    const Eigen::Quaternion<T> back = rotation_at(q_a).conjugate();
    const Vector3<T> translation = back * (Vector3<T>(p_b) - Vector3<T>(p_a)) - measured.position.cast<T>();
    const Vector3<T> rotation = small_log(back * rotation_at(q_b) * measured.rotation.conjugate().cast<T>());
    for (int row = 0; row < 6; ++row) {
      residuals[row] = T(0);
      for (int i = 0; i < 3; ++i)
        residuals[row] += whitening(row, i) * translation[i] + whitening(row, 3 + i) * rotation[i];
    }
    return true;
  }

  Pose measured;
  Matrix6d whitening;
};

struct GravityError {
  template <class T>
  bool operator()(const T* q_world, const T* q_node, T* residuals) const {
    const Vector3<T> up = rotation_at(q_world) * (rotation_at(q_node) * Vector3<T>(gravity.up.cast<T>()));
    for (int i = 0; i < 2; ++i) residuals[i] = up[i] / gravity.deviation_rad;
    return true;
  }

  PoseGraph::Gravity gravity;
};

struct FixError {
  template <class T>
  bool operator()(const T* q_world, const T* p_world, const T* q_node, const T* p_node, T* residuals) const {
    const Vector3<T> p_map = rotation_at(q_node) * Vector3<T>(fix.p_node.cast<T>()) + Vector3<T>(p_node);
    const Vector3<T> error = rotation_at(q_world) * p_map + Vector3<T>(p_world) - fix.p_world.cast<T>();
    for (int row = 0; row < 3; ++row) {
      residuals[row] = T(0);
      for (int i = 0; i < 3; ++i) residuals[row] += fix.whitening(row, i) * error[i];
    }
    return true;
  }

  PoseGraph::Fix fix;
};

struct WorldRotationError {
  template <class T>
  bool operator()(const T* q_world, T* residuals) const {
    const Vector3<T> rotation = small_log(rotation_at(q_world) * start.conjugate().cast<T>());
    for (int i = 0; i < 3; ++i) residuals[i] = rotation[i] / kWorldRotationRad;
    return true;
  }

  Eigen::Quaterniond start;
};

/// The problem owns it.
template <int... kSizes, class Error>
ceres::CostFunction* cost_of(const Error& error) {
  return new ceres::AutoDiffCostFunction<Error, kSizes...>(new Error(error));
}

double* rotation_of(Pose& pose) { return pose.rotation.coeffs().data(); }

ceres::Solver::Options solver_options() {
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  // The other back ends call a BLAS, whose sums depend on its threads.
  if (ceres::IsSparseLinearAlgebraLibraryTypeAvailable(ceres::EIGEN_SPARSE)) {
    options.sparse_linear_algebra_library_type = ceres::EIGEN_SPARSE;
  }
  // A chain bends far more easily than one link, so the usual damping would hold it for dozens of steps.
  options.initial_trust_region_radius = 1e12;
  options.parameter_tolerance = 1e-12;
  options.function_tolerance = 1e-5;
  options.logging_type = ceres::SILENT;
  return options;
}

}  // namespace

double PoseGraph::error_of(const Edge& edge) const {
  const Vector6d error = (nodes[edge.from].inverse() * nodes[edge.to]).minus(edge.motion.T_a_b);
  return (whitening_of(edge.motion.covariance) * error).norm();
}

bool PoseGraph::solve() {
  if (nodes.empty() || (loops.empty() && gravity.empty() && fixes.empty())) return true;
  std::vector<Pose> poses = nodes;
  Pose world = T_world_map;
  ceres::EigenQuaternionManifold manifold;
  ceres::CauchyLoss loop_loss(std::sqrt(kPoseGate));
  ceres::CauchyLoss fix_loss(fix_reach);
  ceres::Problem::Options ownership;
  ownership.manifold_ownership = ownership.loss_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
  ceres::Problem problem(ownership);
  for (Pose& pose : poses) {
    problem.AddParameterBlock(rotation_of(pose), 4, &manifold);
    problem.AddParameterBlock(pose.position.data(), 3);
  }
  problem.SetParameterBlockConstant(rotation_of(poses[0]));
  problem.SetParameterBlockConstant(poses[0].position.data());
  problem.AddParameterBlock(rotation_of(world), 4, &manifold);
  problem.AddResidualBlock(cost_of<3, 4>(WorldRotationError{world.rotation}), nullptr, rotation_of(world));

  const auto add_edge = [&](const Edge& edge, double slack, ceres::LossFunction* loss) {
    const EdgeError error{edge.motion.T_a_b, whitening_of(slack * edge.motion.covariance)};
    problem.AddResidualBlock(cost_of<6, 4, 3, 4, 3>(error), loss, rotation_of(poses[edge.from]),
                             poses[edge.from].position.data(), rotation_of(poses[edge.to]),
                             poses[edge.to].position.data());
  };
  for (const Edge& edge : odometry) add_edge(edge, odometry_slack, nullptr);
  for (const Edge& edge : loops) add_edge(edge, 1, &loop_loss);
  for (const Gravity& up : gravity) {
    problem.AddResidualBlock(cost_of<2, 4, 4>(GravityError{up}), nullptr, rotation_of(world),
                             rotation_of(poses[up.node]));
  }
  for (const Fix& fix : fixes) {
    problem.AddResidualBlock(cost_of<3, 4, 3, 4, 3>(FixError{fix}), &fix_loss, rotation_of(world),
                             world.position.data(), rotation_of(poses[fix.node]), poses[fix.node].position.data());
  }

  ceres::Solver::Summary summary;
  ceres::Solve(solver_options(), &problem, &summary);
  if (!summary.IsSolutionUsable()) return false;
  nodes = std::move(poses);
  T_world_map = world;
  return true;
}

}  // namespace tharsis::mapping
