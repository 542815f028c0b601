#include "estimator/uncertainty.hpp"

#include <algorithm>

#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

constexpr double kKeptS = 3.0;
/// Errors against the truth, in variances of the solver: its pairs and its motion model are both on the safe side.
constexpr double kErrorScale = 0.38;
/// The share of a scan's error that stays in the map as drift.
constexpr double kDriftShare = 0.025;
/// Surfaces are first seen from behind and last from ahead, which stretches the map by about this share of each step.
constexpr double kStretchShare = 0.0005;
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

void Uncertainty::clear() {
  count_ = 0;
  drift_.setZero();
  unanchored_.reset();
  cut();
}

Uncertainty::Record& Uncertainty::next() {
  if (count_ == records_.size()) records_.emplace_back();
  return records_[count_];
}

void Uncertainty::carry(const NormalEquations& prior) {
  Record& record = next();
  record.linked = count_ > 0;
  record.carried = prior;
}

void Uncertainty::add_drift(const Matrix6d& local) {
  drift_ += carried_to(local, -records_[count_ - 1].at.pose.position);
}

Matrix6d Uncertainty::add(double time_s, const SplineSample& at) {
  Record& record = next();
  record.time_s = time_s;
  record.at = at;
  record.local = kErrorScale * pose_covariance(record.posterior, at);
  // Once the sensor locks on to a map that has inherited an error, the solver forgets that error. The drift must not.
  if (unanchored_) add_drift(positive_part(*unanchored_ - record.local));
  unanchored_.reset();
  record.drift = drift_;
  Matrix6d total = symmetrized(record.local + carried_to(drift_, at.pose.position));
  total.diagonal().head<3>().array() += kFloorM * kFloorM;
  ++count_;
  while (count_ > 2 && records_[1].time_s < time_s - kKeptS) {
    std::rotate(records_.begin(), records_.begin() + 1, records_.end());
    --count_;
  }
  cut();
  return total;
}

void Uncertainty::note_keyframe() {
  if (count_ < 2) return;
  const Eigen::Vector3d stretch =
      kStretchShare * (records_[count_ - 1].at.pose.position - records_[count_ - 2].at.pose.position);
  Matrix6d drift = kDriftShare * records_[count_ - 1].local;
  drift.topLeftCorner<3, 3>() += stretch * stretch.transpose();
  add_drift(drift);
}

void Uncertainty::note_unanchored() {
  if (count_ > 0) unanchored_ = records_[count_ - 1].local;
}

const Uncertainty::Record* Uncertainty::nearest(double time_s) const {
  constexpr double kSlackS = 0.05;
  if (count_ == 0 || time_s < records_[0].time_s - kSlackS || time_s > records_[count_ - 1].time_s + kSlackS) {
    return nullptr;
  }
  return std::min_element(records_.data(), records_.data() + count_, [&](const Record& a, const Record& b) {
    return std::abs(a.time_s - time_s) < std::abs(b.time_s - time_s);
  });
}

// Each estimate's error is its posterior covariance times (the carried prior's Hessian times the last error, plus
// fresh noise). So the correlation with an earlier error is handed on by those two matrices alone.
Matrix6d Uncertainty::cross_covariance(const Record* from, const Record* to) const {
  Columns6 cross = Columns6::Zero(from->posterior.size(), 6);
  add_jacobian(from->at, 1, cross);
  from->posterior.solve(cross);
  for (const Record* record = from + 1; record <= to; ++record) {
    if (!record->linked) return Matrix6d::Zero();
    const int kept = record->carried.size();
    Columns6 inherited(kept, 6);
    inherited << cross.topRows<Unknown::kInertialCount>(), cross.bottomRows(kept - Unknown::kInertialCount);
    cross = Columns6::Zero(record->posterior.size(), 6);
    const Eigen::MatrixXd hessian = record->carried.hessian().selfadjointView<Eigen::Lower>();
    cross.topRows(kept) = hessian.lazyProduct(inherited);
    record->posterior.solve(cross);
  }
  Columns6 jacobian = Columns6::Zero(to->posterior.size(), 6);
  add_jacobian(to->at, 1, jacobian);
  return kErrorScale * jacobian.transpose().lazyProduct(cross);
}

std::optional<Matrix6d> Uncertainty::motion(double from_s, double to_s) const {
  const Record* from = nearest(from_s);
  const Record* to = nearest(to_s);
  if (from == nullptr || to == nullptr) return std::nullopt;
  if (from == to) return Matrix6d::Zero();
  const Matrix6d cross = from < to ? cross_covariance(from, to) : Matrix6d(cross_covariance(to, from).transpose());
  const Matrix6d A = lever(to->at.pose.position - from->at.pose.position);
  const Matrix6d drift = std::max(from, to)->drift - std::min(from, to)->drift;
  Matrix6d in_map = to->local + A * from->local * A.transpose() - cross * A.transpose() - A * cross.transpose() +
                    carried_to(drift, to->at.pose.position);
  in_map.diagonal().head<3>().array() += 2 * kFloorM * kFloorM;
  const Matrix6d turn = rotate_tangent(from->at.pose.rotation.conjugate());
  return symmetrized(turn * positive_part(in_map) * turn.transpose());
}

}  // namespace tharsis
