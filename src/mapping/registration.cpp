#include "mapping/registration.hpp"

#include "factors/pose_solver.hpp"
#include "mapping/statistics.hpp"

namespace tharsis::mapping {
namespace {

constexpr std::size_t kCoarsePoints = 400;
constexpr std::size_t kFinePoints = 2000;
constexpr int kMostSteps = 5;
/// The errors of a cloud's points are far from independent: they count as this many.
constexpr double kIndependentPoints = 60;
/// Per point, where a plane that faces a direction gives 1. Noise in the normals alone gives up to this much.
constexpr double kLeastConstraint = 0.004;

/// By the kernel's weight for a residual at the 99 % quantile.
bool is_inlier(float weight) {
  constexpr double kWidthSquared = kRobustWidth * kRobustWidth;
  constexpr double kRoot = kWidthSquared / (kWidthSquared + kNormal99 * kNormal99);
  return weight > kRoot * kRoot;
}

/// Planes that face away from the sensor are the other side of a wall.
std::int32_t nearest(const SubmapIndex& target, const Eigen::Vector3f& point, const Eigen::Vector3f& sensor,
                     int level) {
  std::int32_t best = kNoCell;
  float least = std::numeric_limits<float>::infinity();
  target.for_each_near(point, level, [&](std::int32_t cell) {
    const Surfel& surfel = target.surfels()[cell];
    const float squared = (point - surfel.mean).squaredNorm();
    if (surfel.shape == Shape::kInvalid || squared >= least) return;
    if (!target.submap().two_sided && surfel.normal.dot(sensor - surfel.mean) < 0) return;
    least = squared;
    best = cell;
  });
  return best;
}

double independent_share(double inliers) { return kIndependentPoints / std::max(inliers, kIndependentPoints); }

/// The information of a pose that is good to a cell. It keeps a step short along a direction that nothing resists.
Matrix6d damping_of(const Submap& submap) {
  return isotropic_covariance(1 / submap.cell_m(), submap.range_m / submap.cell_m());
}

Pose converge(SubmapFactor& factor, const Matrix6d& damping, const Pose& guess, int level, float inflation_m) {
  return solve_pose(guess, kMostSteps, 1, [&](const Pose& pose, int) {
    PoseTerm term = factor.linearize(pose, level, inflation_m);
    term.hessian += damping;
    return term;
  });
}

}  // namespace

SubmapFactor::SubmapFactor(const ScanSurfels& source, const SubmapIndex& target)
    : source_(source),
      target_(target),
      places_(source.size() + PointColumns::kWidestVector),
      correspondences_(places_.size()),
      ones_(places_.size(), 1) {
  weighed_.resize(source.size());
}

PoseTerm SubmapFactor::linearize(const Pose& T_target_source, int level, float inflation_m) {
  const Eigen::Isometry3f pose = T_target_source.isometry().cast<float>();
  const Eigen::Vector3f sensor = pose.translation();
  for (std::size_t i = 0; i < source_.size(); ++i) {
    const Eigen::Vector3f point = pose * source_.mean(i);
    places_[i] = four_of(point);
    correspondences_[i].surfel = level == 0 ? target_.surface_at(point) : nearest(target_, point, sensor, level);
  }
  rows_ = {.size = source_.size(),
           .places = places_.data(),
           .fades = ones_.data(),
           .spread_shares = ones_.data(),
           .links = correspondences_.data(),
           .surfels = target_.surfels().data(),
           .sensor = {sensor.x(), sensor.y(), sensor.z()},
           .inflation = {inflation_m, 0}};
  return term_of(sum_robustly(rows_, weighed_).residuals);
}

double SubmapFactor::inliers() const { return static_cast<double>(std::ranges::count_if(weights(), is_inlier)); }

std::optional<Matrix6d> SubmapFactor::without_open_directions() {
  // With an inflation far above the planes' thickness every inlier counts alike, which shows the geometry alone.
  const float inflation_m = filled_deviation_m(target_.submap().cell_m());
  std::vector<float> inliers(places_.size());
  std::ranges::transform(weights(), inliers.begin(), is_inlier);
  RobustRows rows = rows_;
  rows.fades = inliers.data();
  rows.inflation = {inflation_m, 0};
  Weighed::Table unused;
  unused.resize(rows.size);
  const Matrix6d hessian = term_of(sum_robustly(rows, unused).residuals).hessian;

  Vector6d scale;
  scale << 1, 1, 1, Eigen::Vector3d::Constant(1 / target_.submap().range_m);
  const double per_point = inflation_m * inflation_m / static_cast<double>(source_.size() + 1);
  const auto [values, vectors] = spectrum_of(per_point * scale.asDiagonal() * hessian * scale.asDiagonal());
  if (values[0] >= kLeastConstraint) return std::nullopt;
  Matrix6d projection = Matrix6d::Identity();
  for (int i = 0; i < 6 && values[i] < kLeastConstraint; ++i) {
    projection -= vectors.col(i).cwiseQuotient(scale) * vectors.col(i).cwiseProduct(scale).transpose();
  }
  return projection;
}

Registration register_submap(const Submap& source, const SubmapIndex& target, const Pose& T_target_source) {
  // Around the source's middle, translation and rotation are least entangled.
  const Eigen::Vector3f middle = source.middle().position;
  const Pose T_source_middle{.position = middle.cast<double>()};
  ScanSurfels outline;
  ScanSurfels surfaces;
  for (const SurfelRecord& record : source.records) {
    if (record.shape == Shape::kInvalid || record.level > Submap::kOutlineLevel) continue;
    if (record.level == Submap::kOutlineLevel) outline.add(record.mean - middle, 0, 1);
    if (record.shape != Shape::kVolume) surfaces.add(record.mean - middle, 0, 1);
  }
  ScanSurfels coarse_points;
  ScanSurfels fine_points;
  coarse_points.sample(outline, kCoarsePoints);
  fine_points.sample(surfaces, kFinePoints);
  SubmapFactor coarse(coarse_points, target);
  SubmapFactor fine(fine_points, target);

  const Matrix6d damping = damping_of(target.submap());
  Pose pose = T_target_source * T_source_middle;
  for (int level = Submap::kLevels - 1; level >= 0; --level) {
    pose = converge(coarse, damping, pose, level, filled_deviation_m(target.submap().cell_m(level)));
  }
  pose = converge(fine, damping, pose, 0, kRangeNoiseM);

  const Matrix6d hessian = fine.linearize(pose, 0, kRangeNoiseM).hessian;
  const Motion at_middle{pose, inverse_positive_definite(independent_share(fine.inliers()) * hessian + damping)};
  return {at_middle * Motion{T_source_middle.inverse()}, !fine.without_open_directions()};
}

Motion register_scan(std::span<const Eigen::Vector3f> scan, const SubmapIndex& target, const Motion& prediction) {
  ScanSurfels points;
  for (std::size_t i = 0; i < scan.size(); i += scan.size() / kFinePoints + 1) points.add(scan[i], 0, 1);
  SubmapFactor factor(points, target);
  const Matrix6d prior = inverse_positive_definite(prediction.covariance);
  Motion motion = prediction;
  const std::array inflations_m{filled_deviation_m(target.submap().finest_cell_m), kRangeNoiseM};
  motion.T_a_b = solve_pose(prediction.T_a_b, inflations_m.size(), 0, [&](const Pose& pose, int iteration) {
    PoseTerm term = factor.linearize(pose, 0, inflations_m[iteration]);
    const Matrix6d keep = factor.without_open_directions().value_or(Matrix6d::Identity());
    const double share = independent_share(factor.inliers());
    term.hessian = share * keep * term.hessian * keep.transpose() + prior;
    term.gradient = share * keep * term.gradient + prior * pose.minus(prediction.T_a_b);
    motion.covariance = inverse_positive_definite(term.hessian);
    return term;
  });
  return motion.covariance.allFinite() ? motion : prediction;
}

}  // namespace tharsis::mapping
