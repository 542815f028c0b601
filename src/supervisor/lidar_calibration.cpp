#include "supervisor/lidar_calibration.hpp"

#include "base/statistics.hpp"
#include "geometry/decomposition.hpp"
#include "geometry/sweep_table.hpp"

namespace tharsis {
namespace {

Matrix6d variances(double shift_m, double turn_rad) {
  Vector6d sigmas;
  sigmas << Eigen::Vector3d::Constant(shift_m), Eigen::Vector3d::Constant(turn_rad);
  return sigmas.cwiseAbs2().asDiagonal();
}

/// Extrinsics from a drawing or a tape measure.
Matrix6d given_covariance() { return variances(0.05, 0.03); }
/// What all points of one look share: the error of the sweep's motion, and of the map around it.
Matrix6d look_covariance() { return variances(0.015, 0.002); }

/// The extrinsics may wander so far that the last 20 looks count.
constexpr double kWanderShare = 1.0 / (20 * 20);
/// With it, what was given is refuted from about 3 cm or a quarter of a degree.
constexpr double kDriftShare = 0.15;
constexpr double kLookIntervalS = 0.25;
constexpr std::size_t kMostPoints = 1500;
constexpr int kIterations = 8;
/// At the right pose, the robust kernel's mean weight is 0.6 or more.
constexpr double kLeastQuality = 0.55;
/// With less of its points in the map, a wrong pose fits as well as the right one.
constexpr double kLeastOverlap = 0.2;
/// Inflated residuals err together. At full weight they would overrule the prior along a weak direction.
constexpr double kCoarseWeight = 0.1;

/// An even sample of some rows, deskewed, in the frame that `T` leads to from the motion's.
std::vector<Eigen::Vector3f> sample_rows(const PointColumns& rows, std::size_t begin, std::size_t end,
                                         const SweepTable& motion, const Pose& T) {
  const Eigen::Isometry3f T_float = T.isometry().cast<float>();
  std::vector<Eigen::Vector3f> points(std::min(end - begin, kMostPoints));
  for (std::size_t i = 0; i < points.size(); ++i) {
    Eigen::Vector4f row;
    rows.get<4>(begin + i * (end - begin) / points.size(), 0, row.data());
    const Eigen::Matrix<float, 3, 4> moved = motion.at(row[kPointTime]);
    points[i] = T_float * Eigen::Vector3f(moved.leftCols<3>() * row.head<3>() + moved.col(3));
  }
  return points;
}

void move_rows(PointColumns& points, std::size_t begin, std::size_t end, const Pose& change) {
  const Eigen::Isometry3f T = change.isometry().cast<float>();
  for (std::size_t row = begin; row < end; ++row) {
    const Eigen::Vector3f point = T * Eigen::Vector3f(points[0][row], points[1][row], points[2][row]);
    points.set<3>(row, 0, point.data());
  }
}

Matrix6d product(const Matrix6d& a, const Matrix6d& b) { return a.lazyProduct(b); }
Matrix6d transformed(const Matrix6d& by, const Matrix6d& matrix) {
  return product(product(by, matrix), by.transpose());
}

Inflation spread_of(const Matrix6d& covariance) {
  return {static_cast<float>(std::sqrt(covariance.diagonal().head<3>().maxCoeff())),
          static_cast<float>(std::sqrt(covariance.diagonal().tail<3>().maxCoeff()))};
}

}  // namespace

void LidarCalibration::add_lidar(const Pose& given) { lidars_.push_back({given, {given, given_covariance()}}); }

// Observed is what the scans know twice as well as the prior did.
bool LidarCalibration::observed(int lidar) const {
  return (lidars_[lidar].estimate.covariance.diagonal().array() < given_covariance().diagonal().array() / 4).all();
}

/// A Kalman filter's update of a sensor's pose in a parent frame, by its points. They all have the error `shared`.
void LidarCalibration::update(Uncertain& estimate, const Pose& T_map_parent, const Matrix6d& shared, const Sweep& sweep,
                              const Points& points) {
  const Matrix6d to_parent = rotate_tangent(T_map_parent.rotation.conjugate());
  const Matrix6d prior = inverse_positive_definite(estimate.covariance + shared);
  const float range_m = sweep.typical_range_m;
  Inflation inflation = spread_of(estimate.covariance + shared);
  Pose found = estimate.pose;
  int level = -1;
  for (int iteration = 1;; ++iteration) {
    if (iteration + 1 >= kIterations) inflation = {};
    // As in the smoother: the right surface must be in the point's own cell.
    const float cell_m = std::min(8 * (inflation.shift_m + inflation.turn_rad * range_m), 0.15F * range_m);
    if (const int wanted = map_.levels().level_from(std::max(cell_m, sweep.least_cell_m)); wanted != level) {
      level = wanted;
      slice_.clear(0);
      for (const Eigen::Vector3f& point : points) slice_.surfels.add(point, level, 1);
    }
    slice_.pose = map_.local(T_map_parent * found);
    slice_.associate(map_, Reach::kOwnCell);
    slice_.weigh(map_, inflation);
    if (!(slice_.term.hessian.trace() > 0)) return;
    if (iteration == kIterations) break;
    const double weight = inflation.shift_m > 0 ? kCoarseWeight : 1;
    const Vector6d gradient = weight * to_parent * slice_.term.gradient + prior * found.minus(estimate.pose);
    found =
        found.plus(solve_positive_definite(weight * transformed(to_parent, slice_.term.hessian) + prior, -gradient));
    inflation = {inflation.shift_m * 0.6F, inflation.turn_rad * 0.6F};
  }
  Fit fit;
  slice_.add_fit(fit);
  if (fit.sharp_correspondences <
      std::max<double>(kLeastCorrespondences, kLeastOverlap * static_cast<double>(points.size())))
    return;
  if (fit.sharp_weight < kLeastQuality * fit.sharp_correspondences) {
    // An earlier look may have led it astray, so the next ones reach further.
    estimate.covariance += (given_covariance() - estimate.covariance) / 4;
    return;
  }
  PoseTerm term = slice_.term;
  Costs costs;
  estimate.degeneracy =
      Degeneracy::of({{&slice_, 1}, map_, true, level, range_m, false, false}, estimate.degeneracy, costs);
  // A doubtful direction would keep its constraint, and in the first LiDAR's map a few millimetres a look add up.
  if (&estimate == &first_ ? estimate.degeneracy.directions() > 0 : !estimate.degeneracy.is_clean()) return;
  estimate.degeneracy.release(term);

  // The shared error is marginalised in a way that allows for a singular Hessian.
  const Matrix6d hessian = transformed(to_parent, term.hessian);
  const Vector6d gradient = to_parent * term.gradient - hessian * found.minus(estimate.pose);
  const Matrix6d kept =
      Matrix6d::Identity() - product(hessian, inverse_positive_definite(hessian + inverse_positive_definite(shared)));
  const Matrix6d after = inverse_positive_definite(
      inverse_positive_definite(estimate.covariance + kWanderShare * look_covariance()) + product(kept, hessian));
  const Vector6d step = -after * (kept * gradient);
  if (!step.allFinite() || !after.allFinite()) return;
  estimate.pose = estimate.pose.plus(step);
  estimate.covariance = (after + after.transpose()) / 2;
}

// The odometry's step is the prediction. It is off by the extrinsics' error, in proportion to its size.
void LidarCalibration::track_first(const Pose& T_odom_lidar, const Sweep& sweep, const Points& points) {
  const Pose step = T_odom_first_.inverse() * T_odom_lidar;
  T_odom_first_ = T_odom_lidar;
  if (map_.insertions() == 0) {
    first_ = {T_odom_lidar};
    return;
  }
  double sigma_rad = 0;
  for (const Lidar& lidar : lidars_)
    sigma_rad = std::max<double>(sigma_rad, spread_of(lidar.estimate.covariance).turn_rad);
  const double turn_rad = so3::log(step.rotation).norm();
  first_.pose = first_.pose * step;
  first_.pose.rotation.normalize();
  first_.covariance +=
      look_covariance() / 100 + variances(sigma_rad * (step.position.norm() + turn_rad), sigma_rad * turn_rad);
  if (map_.insertions() >= kSparseMapKeyframes) update(first_, {}, look_covariance() / 10, sweep, points);
}

std::shared_ptr<const Sweep> LidarCalibration::observe(const State& state, const Estimator& estimator,
                                                       OtherLidars& lidars, Findings& findings) {
  const Sweep& sweep = *state.newest.sweep;
  const std::vector<std::size_t>& ends = sweep.lidar_ends;
  if (sweep.end_s() < next_look_s_ || ends.size() != lidars_.size() + 1 || ends[0] == 0) return nullptr;
  const Pose middle = state.trajectory.spline.pose(sweep.middle_s());
  const SweepMotion motion = estimator.motion_of(state, state.newest, middle.position);
  const SweepTable table(motion);
  const Pose T_lidar_motion{.rotation = middle.rotation.conjugate()};
  track_first(middle, sweep, sample_rows(sweep.points, 0, ends[0], table, T_lidar_motion));
  const auto own = std::make_shared<Sweep>(sweep);
  own->points.resize(ends[0]);
  Vector6d turn = first_.pose.minus(middle);
  turn.head<3>().setZero();
  keyframes_.insert({own, first_.pose, motion.displaced(turn)}, map_);
  if (map_.insertions() < kSparseMapKeyframes) return nullptr;

  const Matrix6d shared =
      look_covariance() + transformed(rotate_tangent(first_.pose.rotation.conjugate()), first_.covariance);
  std::shared_ptr<Sweep> corrected;
  bool settled = true;
  for (int number = 0; number < lidars.size(); ++number) {
    Uncertain& estimate = lidars_[number].estimate;
    Pose& used = lidars.T_lidar_other(number);
    update(estimate, first_.pose, shared, sweep,
           sample_rows(sweep.points, ends[number], ends[number + 1], table, used.inverse() * T_lidar_motion));
    settled = settled && (estimate.covariance.diagonal().array() < look_covariance().diagonal().array() / 10).all();

    const Vector6d error = estimate.pose.minus(used);
    // The first LiDAR's map drifts, which no number of looks averages away.
    const Matrix6d doubt = estimate.covariance + (lidars_[number].refuted ? 0 : kDriftShare) * look_covariance();
    if (!(error.dot(solve_positive_definite(doubt, error)) > kChiSquareGate6)) continue;
    if (!corrected) corrected = std::make_shared<Sweep>(sweep);
    corrected->contrast.clear();
    move_rows(corrected->points, ends[number], ends[number + 1], estimate.pose * used.inverse());
    used = estimate.pose;
    lidars_[number].refuted = true;
    findings.push_back(
        {EventKind::kLidarExtrinsics, displacement_m(error, sweep.typical_range_m), lidars.name(number)});
  }
  next_look_s_ = sweep.end_s() + (settled ? kMemoryS : kLookIntervalS);
  return corrected;
}

}  // namespace tharsis
