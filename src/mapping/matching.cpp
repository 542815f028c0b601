#include "mapping/matching.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace tharsis::mapping {
namespace {

constexpr std::size_t kCoarseProbes = 400;
constexpr std::size_t kFineProbes = 2000;
/// The errors of a scan's points are far from independent: they count as this many.
constexpr double kIndependentPoints = 60;
/// Noise in the normals alone gives a direction about this much constraint.
constexpr double kNoiseConstraint = 0.003;
constexpr float kSharpBlurM = 0.02F;
/// In typical ranges from the path.
constexpr float kReach = 2;
constexpr double kLeastColumns = 25;

using Vector6f = Eigen::Matrix<float, 6, 1>;
using Matrix6f = Eigen::Matrix<float, 6, 6>;

/// The normal equations of the pose's tangent.
class Equations {
 public:
  /// `arm` goes from the pose's position to the probe.
  void add(const Eigen::Vector3f& arm, const Eigen::Vector3f& direction, float residual_m, float weight) {
    Vector6f jacobian;
    jacobian << direction, arm.cross(direction);
    hessian_.noalias() += (weight * jacobian) * jacobian.transpose();
    gradient_ += weight * residual_m * jacobian;
  }

  void add(const Eigen::Vector3f& arm, const Patch& patch, const Eigen::Vector3f& offset, float weight) {
    if (patch.form == Form::kPlane) return add(arm, patch.axis, patch.axis.dot(offset), weight);
    const Eigen::Vector3f along = patch.form == Form::kPole ? patch.axis : Eigen::Vector3f::UnitZ();
    const Eigen::Vector3f across = along.unitOrthogonal();
    for (const Eigen::Vector3f& direction : {across, along.cross(across)}) {
      add(arm, direction, direction.dot(offset), weight);
    }
    if (patch.form != Form::kPole) add(arm, along, along.dot(offset), weight);
  }

  Matrix6d hessian() const { return hessian_.cast<double>(); }
  Vector6d gradient() const { return gradient_.cast<double>(); }

 private:
  Matrix6f hessian_ = Matrix6f::Zero();
  Vector6f gradient_ = Vector6f::Zero();
};

float squared_distance(const Patch& patch, const Eigen::Vector3f& offset) {
  const float along = patch.axis.dot(offset);
  return patch.form == Form::kPlane ? along * along : offset.squaredNorm() - along * along;
}

/// False for the two sides of a wall.
bool faces_alike(const Patch& patch, const Eigen::Vector3f& normal) {
  return patch.form != Form::kPlane || normal.isZero() || patch.axis.dot(normal) > 0.7F;
}

const Patch* nearest(const Target& target, const Eigen::Vector3f& point, const Eigen::Vector3f& normal, int level) {
  const Patch* best = nullptr;
  float least = std::numeric_limits<float>::infinity();
  target.for_each_near(point, level, [&](const Patch& patch) {
    if (patch.form == Form::kSparse || !faces_alike(patch, normal)) return;
    const Eigen::Vector3f offset = point - patch.mean;
    const float cost = squared_distance(patch, offset) + 0.3F * offset.squaredNorm();
    if (cost >= least) return;
    least = cost;
    best = &patch;
  });
  return best;
}

/// Level 0 pairs a probe with the surface of its own cell; the others search the neighbouring cells too.
struct Stage {
  int level;
  float blur_m;
};

struct Linearization {
  Equations weighted;
  /// Every inlier counts alike here, so that this shows the geometry alone.
  Equations unweighted;
  double inliers = 0;
};

Linearization linearize(std::span<const Probe> probes, const Target& target, const Pose& pose, const Stage& stage,
                        bool with_geometry) {
  const Eigen::Matrix3f rotation = pose.rotation.toRotationMatrix().cast<float>();
  const Eigen::Vector3f position = pose.position.cast<float>();
  Linearization result;
  for (const Probe& probe : probes) {
    const Eigen::Vector3f arm = rotation * probe.position;
    const Eigen::Vector3f point = position + arm;
    const Eigen::Vector3f normal = rotation * probe.normal;
    const Patch* patch = stage.level == 0 ? target.surface_at(point) : nearest(target, point, normal, stage.level);
    if (patch == nullptr || !faces_alike(*patch, normal)) continue;
    const Eigen::Vector3f offset = point - patch->mean;
    const float variance = patch->spread_m * patch->spread_m + stage.blur_m * stage.blur_m;
    const float robust = 1 / (1 + squared_distance(*patch, offset) / (6 * variance));
    result.weighted.add(arm, *patch, offset, robust * robust / variance);
    if (!with_geometry || robust < 0.4F) continue;
    result.inliers += 1;
    // A pole may be the edge of what was seen, which moves with the sensor.
    result.unweighted.add(arm, *patch, offset, patch->form == Form::kPlane ? 1.F : 0.25F);
  }
  return result;
}

struct Geometry {
  double constraint = 0;
  /// Takes the open directions out of a gradient.
  Matrix6d release = Matrix6d::Identity();
};

Geometry geometry_of(const Linearization& linearization, double range_m) {
  Vector6d scale;
  scale << 1, 1, 1, Eigen::Vector3d::Constant(1 / range_m);
  const Matrix6d spread = scale.asDiagonal() * linearization.unweighted.hessian() * scale.asDiagonal();
  const Eigen::SelfAdjointEigenSolver<Matrix6d> solver(spread / std::max(linearization.inliers, 200.));
  Geometry geometry{solver.eigenvalues()[0]};
  for (int i = 0; i < 6 && solver.eigenvalues()[i] < kNoiseConstraint; ++i) {
    const Vector6d open = solver.eigenvectors().col(i);
    geometry.release -= open.cwiseQuotient(scale) * open.cwiseProduct(scale).transpose();
  }
  return geometry;
}

Matrix6d inverse_of(const Matrix6d& positive) { return positive.ldlt().solve(Matrix6d::Identity()); }

Pose descend(std::span<const Probe> probes, const Target& target, Pose pose, const Stage& stage) {
  constexpr int kMostSteps = 5;
  for (int i = 0; i < kMostSteps; ++i) {
    const Equations equations = linearize(probes, target, pose, stage, false).weighted;
    // The damping keeps the step short along a direction that nothing resists.
    const Matrix6d hessian = equations.hessian() + isotropic_covariance(1, 10);
    const Vector6d step = -inverse_of(hessian) * equations.gradient();
    if (!step.allFinite()) break;
    pose = pose.plus(step);
    if (displacement_m(step, target.submap().range_m) < 0.05 * stage.blur_m) break;
  }
  return pose;
}

bool in_reach(const Submap& submap, const Eigen::Vector3f& point) {
  return submap.distance_to_path_m(point) < kReach * submap.range_m;
}

bool confirms(const Target& target, const Eigen::Vector3f& point) {
  const float cell_m = target.submap().cell_m();
  bool confirmed = false;
  target.for_each_near(point, Submap::kOutlineLevel, [&](const Patch& patch) {
    const Eigen::Vector3f offset = point - patch.mean;
    const bool is_plane = patch.form == Form::kPlane;
    const float reach_m = is_plane ? 0.9F * cell_m : 0.45F * cell_m + patch.spread_m;
    const float off_plane_m = is_plane ? std::abs(patch.axis.dot(offset)) : 0;
    if (offset.squaredNorm() < reach_m * reach_m && off_plane_m < 0.06F * cell_m + patch.spread_m) confirmed = true;
  });
  return confirmed;
}

}  // namespace

Match register_submap(const Submap& source, const Target& target, const Pose& T_target_source) {
  // Around the source's middle, shifts and turns are least entangled.
  const Eigen::Vector3f middle = source.middle().position;
  const Pose T_source_middle{.position = middle.cast<double>()};
  std::vector<Probe> coarse;
  std::vector<Probe> fine;
  for (const Patch& patch : source.patches) {
    if (patch.form == Form::kSparse || patch.level > Submap::kOutlineLevel) continue;
    const Probe probe{patch.mean - middle, patch.form == Form::kPlane ? patch.axis : Eigen::Vector3f::Zero()};
    if (patch.level == Submap::kOutlineLevel) coarse.push_back(probe);
    if (patch.form != Form::kBlob) fine.push_back(probe);
  }
  keep_evenly(coarse, kCoarseProbes);
  keep_evenly(fine, kFineProbes);

  const float cell_m = target.submap().cell_m();
  Pose pose = T_target_source * T_source_middle;
  pose = descend(coarse, target, pose, {3, 0.6F * cell_m});
  pose = descend(coarse, target, pose, {2, 0.3F * cell_m});
  pose = descend(coarse, target, pose, {1, 0.1F * cell_m});
  pose = descend(fine, target, pose, {0, kSharpBlurM});

  const Linearization last = linearize(fine, target, pose, {0, kSharpBlurM}, true);
  const double share = kIndependentPoints / std::max(last.inliers, kIndependentPoints);
  const Motion at_middle{pose, inverse_of(share * last.weighted.hessian() + isotropic_covariance(0.1, 1))};
  return {at_middle * Motion{T_source_middle.inverse()}, last.inliers / static_cast<double>(fine.size() + 1),
          geometry_of(last, source.range_m).constraint};
}

Match track(std::span<const Probe> probes, const Target& target, const Motion& prediction) {
  const Matrix6d prior = inverse_of(prediction.covariance);
  Match match{prediction};
  Pose& pose = match.motion.T_a_b;
  for (const float blur_m : {3 * kSharpBlurM, kSharpBlurM}) {
    const Linearization at = linearize(probes, target, pose, {0, blur_m}, true);
    const Geometry geometry = geometry_of(at, target.submap().range_m);
    const double share = kIndependentPoints / std::max(at.inliers, kIndependentPoints);
    const Matrix6d hessian = share * geometry.release * at.weighted.hessian() * geometry.release.transpose();
    match.motion.covariance = inverse_of(hessian + prior);
    pose = pose.plus(-match.motion.covariance *
                     (share * geometry.release * at.weighted.gradient() + prior * pose.minus(prediction.T_a_b)));
    match.inlier_share = at.inliers / static_cast<double>(probes.size() + 1);
    match.constraint = geometry.constraint;
  }
  return match;
}

double overlap(const Submap& source, std::span<const PlacedTarget> targets) {
  struct Column {
    float patches = 0;
    float confirmed = 0;
  };
  Voxels<Column> columns;
  for (const Patch& patch : source.patches) {
    if (patch.level != Submap::kOutlineLevel || !patch.upright || !in_reach(source, patch.mean)) continue;
    bool reached = false;
    bool confirmed = false;
    for (const auto& [target, T_target_source] : targets) {
      const Eigen::Vector3f point = (T_target_source * patch.mean.cast<double>()).cast<float>();
      if (confirmed || !in_reach(target->submap(), point)) continue;
      reached = true;
      confirmed = confirms(*target, point);
    }
    if (!reached) continue;
    Column& column = columns[voxel_of(Eigen::Vector3f(patch.mean.x(), patch.mean.y(), 0) / source.cell_m())];
    column = {column.patches + 1, column.confirmed + (confirmed ? 1.F : 0.F)};
  }
  double sum = 0;
  for (const auto& [voxel, column] : columns.entries()) sum += column.confirmed / column.patches;
  return sum / std::max(kLeastColumns, static_cast<double>(columns.entries().size()));
}

}  // namespace tharsis::mapping
