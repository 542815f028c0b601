#include "estimator/uncertainty.hpp"

#include <algorithm>
#include <utility>

#include "base/statistics.hpp"
#include "estimator/imu_fusion.hpp"
#include "estimator/process_noise.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

constexpr double kKeptS = 3.0;
/// What no number of points averages away, such as the beams' own range offsets.
constexpr double kFloorM = 0.00055;

using Columns6 = Eigen::Matrix<double, Eigen::Dynamic, 6>;

void add_jacobian(const SplineSample& at, double scale, Eigen::Ref<Columns6> transposed) {
  for (int i = 0; i < at.order; ++i) {
    transposed.middleRows<6>(Unknown::control(at.first + i)) += scale * at.jacobian(i).transpose();
  }
}

template <class Fill>
Matrix6d covariance_of(const Factorization& posterior, const Fill& fill) {
  thread_local Columns6 memory;
  if (memory.rows() < posterior.size()) memory.resize(posterior.size(), 6);
  auto columns = memory.topRows(posterior.size());
  columns.setZero();
  fill(columns);
  posterior.whiten(columns);
  return columns.transpose().lazyProduct(columns);
}

Matrix6d carried_to(const Matrix6d& covariance, const Eigen::Vector3d& offset) {
  return lever(offset) * covariance * lever(offset).transpose();
}

Matrix6d symmetrized(const Matrix6d& matrix) { return (matrix + matrix.transpose()) / 2; }

}  // namespace

Matrix6d pose_covariance(const Factorization& posterior, const SplineSample& at) {
  return covariance_of(posterior, [&](auto& columns) { add_jacobian(at, 1, columns); });
}

Matrix6d velocity_covariance(const Factorization& posterior, const Spline& spline, double time_s) {
  constexpr double kStepS = 1e-3;
  return covariance_of(posterior, [&](auto& columns) {
    add_jacobian(spline.sample(time_s), 1 / kStepS, columns);
    add_jacobian(spline.sample(time_s - kStepS), -1 / kStepS, columns);
  });
}

InertialVector inertial_variances(const Factorization& posterior) {
  Eigen::MatrixXd columns = Eigen::MatrixXd::Identity(posterior.size(), Unknown::kInertialCount);
  posterior.whiten(columns);
  return columns.colwise().squaredNorm();
}

Matrix6d Uncertainty::add(const Solution& solution) {
  const double time_s = solution.state.newest.sweep->end_s();
  if (!solution.state.newest.terms.empty()) {
    const double step_s = records_.empty() ? 0 : time_s - records_.back()->time_s;
    measured_s_ = std::min(measured_s_ + step_s, kMemoryS);
    variance_factor_ +=
        (solution.variance_factor - variance_factor_) * (measured_s_ > step_s ? step_s / measured_s_ : 1);
  }
  // The map's surfels are about as noisy again.
  const double scale = 2 * variance_factor_;
  const Matrix6d local = scale * solution.covariance;
  // Once the sensor locks on to a map that has inherited an error, the solver forgets that error. The drift must not.
  if (unanchored_) note_jump(positive_part(records_.back()->local - local), records_.back()->at.pose.position);
  unanchored_ = solution.degenerate();
  note_unvouched(solution);
  const Eigen::Vector3d& position = solution.end.pose.position;
  last_errors_ =
      lever(-position).lazyProduct(solution.sector_errors.colwise() - solution.sector_errors.rowwise().mean());
  if (unanchored_ || !last_errors_.allFinite()) last_errors_.setZero();
  records_.push_back(std::make_shared<const Record>(
      Record{time_s, solution.end, scale, local, drift_, biases_, solution.posterior, solution.state.inherited}));
  const auto kept =
      std::ranges::find_if(records_, [&](const auto& record) { return record->time_s >= time_s - kKeptS; });
  records_.erase(records_.begin(), std::max(records_.begin() + 1, kept) - 1);

  Matrix6d total = symmetrized(local + carried_to(drift_ + biases_.lazyProduct(biases_.transpose()), position));
  total.diagonal().head<3>().array() += kFloorM * kFloorM;
  return total;
}

// One open direction can be taken out of a scan cleanly. With more, or with one that is only doubtful, noise still
// passes for a constraint, and the solver believes it. The error is then bounded by what carries the pose without the
// scans.
void Uncertainty::note_unvouched(const Solution& solution) {
  const State& state = solution.state;
  if (records_.empty()) {
    // No scan has vouched for the starting velocity.
    unvouched_s_ = state.motion.persistence_s;
    return;
  }
  const double step_s = state.newest.sweep->end_s() - records_.back()->time_s;
  const bool vouched =
      state.newest.degeneracy.is_clean() || (state.wheels.fused && state.newest.degeneracy.directions() <= 2);
  const double before_s = std::exchange(unvouched_s_, std::max(unvouched_s_ + (vouched ? -step_s : step_s), 0.0));
  if (vouched) {
    vouched_s_ += step_s;
    return;
  }
  // Until scans have vouched for gravity, noise may have taught the IMU any acceleration.
  const bool by_imu = state.imu_use == ImuUse::kFused && vouched_s_ > kMemoryS;
  const double acceleration = by_imu ? kAccelBiasSigma : first_motion_model().acceleration[0];
  const Eigen::Matrix3d& open = state.newest.degeneracy.open_translations();
  Matrix6d growth = Matrix6d::Zero();
  growth.topLeftCorner<3, 3>() =
      open * std::pow(acceleration / 2, 2) * (std::pow(unvouched_s_, 4) - std::pow(before_s, 4));
  if (!by_imu) {
    // Noise can also have made up all of the way that the last second's velocity does not explain.
    const Record& now = *records_.back();
    const Record& past = **std::ranges::lower_bound(records_, now.time_s - kMemoryS, {}, &Record::time_s);
    const Eigen::Vector3d velocity =
        (now.at.pose.position - past.at.pose.position) / std::max(now.time_s - past.time_s, step_s);
    if (before_s == 0) made_up_m_.setZero();
    const double before_m2 = made_up_m_.squaredNorm();
    made_up_m_ += open * (solution.end.pose.position - now.at.pose.position - velocity * step_s);
    const Eigen::Vector3d way = made_up_m_.normalized();
    if (way.allFinite())
      growth.topLeftCorner<3, 3>() += std::max(made_up_m_.squaredNorm() - before_m2, 0.0) * way * way.transpose();
  }
  note_jump(growth, solution.end.pose.position);
}

void Uncertainty::note_jump(const Matrix6d& covariance, const Eigen::Vector3d& position) {
  drift_ += carried_to(covariance, -position);
}

void Uncertainty::note_keyframe(double share) {
  if (records_.size() < 2) return;
  biases_ += share * last_errors_;
  // The sum over the sectors cannot show an error that they all have, so that is added as noise.
  note_jump(share * share * records_.back()->local, records_.back()->at.pose.position);
}

std::optional<std::size_t> Uncertainty::nearest(double time_s) const {
  constexpr double kSlackS = 0.05;
  if (records_.empty() || time_s < records_.front()->time_s - kSlackS || time_s > records_.back()->time_s + kSlackS) {
    return std::nullopt;
  }
  const auto distance_s = [&](const auto& record) { return std::abs(record->time_s - time_s); };
  return std::ranges::min_element(records_, {}, distance_s) - records_.begin();
}

// Each estimate's error is its posterior covariance times (the inherited prior's Hessian times the last error, plus
// fresh noise). So the correlation with an earlier error is handed on by those two matrices alone.
Matrix6d Uncertainty::cross_covariance(std::size_t from, std::size_t to) const {
  Columns6 cross = Columns6::Zero(records_[from]->posterior->size(), 6);
  add_jacobian(records_[from]->at, 1, cross);
  records_[from]->posterior->solve(cross);
  for (std::size_t i = from + 1; i <= to; ++i) {
    const Record& record = *records_[i];
    if (!record.inherited || record.inherited->size() > cross.rows()) return Matrix6d::Zero();
    const int kept = record.inherited->size();
    Columns6 inherited(kept, 6);
    inherited << cross.topRows<Unknown::kInertialCount>(), cross.bottomRows(kept - Unknown::kInertialCount);
    cross = Columns6::Zero(record.posterior->size(), 6);
    const Eigen::MatrixXd hessian = record.inherited->hessian().selfadjointView<Eigen::Lower>();
    cross.topRows(kept) = hessian.lazyProduct(inherited);
    record.posterior->solve(cross);
  }
  Columns6 jacobian = Columns6::Zero(records_[to]->posterior->size(), 6);
  add_jacobian(records_[to]->at, 1, jacobian);
  return std::sqrt(records_[from]->scale * records_[to]->scale) * jacobian.transpose().lazyProduct(cross);
}

std::optional<Matrix6d> Uncertainty::motion(double from_s, double to_s) const {
  const std::optional<std::size_t> first = nearest(from_s);
  const std::optional<std::size_t> second = nearest(to_s);
  if (!first || !second) return std::nullopt;
  if (first == second) return Matrix6d::Zero();
  const Record& from = *records_[*first];
  const Record& to = *records_[*second];
  const Matrix6d cross =
      first < second ? cross_covariance(*first, *second) : Matrix6d(cross_covariance(*second, *first).transpose());
  const Matrix6d A = lever(to.at.pose.position - from.at.pose.position);
  const Sectors biases = to.biases - from.biases;
  const Matrix6d drift = (first < second ? 1 : -1) * (to.drift - from.drift) + biases.lazyProduct(biases.transpose());
  Matrix6d in_map = to.local + A * from.local * A.transpose() - cross * A.transpose() - A * cross.transpose() +
                    carried_to(drift, to.at.pose.position);
  in_map.diagonal().head<3>().array() += 2 * kFloorM * kFloorM;
  const Matrix6d turn = rotate_tangent(from.at.pose.rotation.conjugate());
  return symmetrized(turn * positive_part(in_map) * turn.transpose());
}

}  // namespace tharsis
