#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "estimator/state.hpp"

namespace tharsis {

/// The covariance of the spline's pose at one time, relative to the map.
Matrix6d pose_covariance(const Factorization& posterior, const SplineSample& at);
/// The same of its velocity, in the map's axes.
Matrix6d velocity_covariance(const Factorization& posterior, const Spline& spline, double time_s);
/// The same of the IMU's unknowns, each by itself.
InertialVector inertial_variances(const Factorization& posterior);

/// The error of an estimate is its error in the local map, which the solver knows, plus the map's own drift, which
/// grows with each keyframe. Copies share their records.
class Uncertainty {
 public:
  /// Returns the covariance relative to the first pose.
  Matrix6d add(const Solution& solution);

  /// The last estimate's scan, or one like it, has entered the map, which takes on this share of its error.
  void note_keyframe(double share);
  /// From here on the poses may be off by this much, as seen from `position`.
  void note_jump(const Matrix6d& covariance, const Eigen::Vector3d& position);

  /// Between the estimates nearest to two times, in the sensor's axes at the first.
  std::optional<Matrix6d> motion(double from_s, double to_s) const;

 private:
  struct Record {
    double time_s = 0;
    SplineSample at;
    /// Takes the solver's covariances to real ones.
    double scale = 1;
    Matrix6d local = Matrix6d::Zero();
    /// At the map frame's origin, where drifts add up.
    Matrix6d drift = Matrix6d::Zero();
    Sectors biases = Sectors::Zero();
    std::shared_ptr<const Factorization> posterior;
    std::shared_ptr<const NormalEquations> inherited;
  };

  void note_unvouched(const Solution& solution);
  std::optional<std::size_t> nearest(double time_s) const;
  Matrix6d cross_covariance(std::size_t from, std::size_t to) const;

  /// Oldest first.
  std::vector<std::shared_ptr<const Record>> records_;
  Matrix6d drift_ = Matrix6d::Zero();
  /// The drift that each sector of the scans would have caused by itself, at the map frame's origin. An error that
  /// repeats from scan to scan, as a real sensor's do, adds up here in proportion to the way and not to its root.
  Sectors biases_ = Sectors::Zero();
  Sectors last_errors_ = Sectors::Zero();
  /// The last estimate was degenerate, so the map has been built along it with nothing to hold it.
  bool unanchored_ = false;
  double vouched_s_ = 0;
  double unvouched_s_ = 0;
  Eigen::Vector3d made_up_m_ = Eigen::Vector3d::Zero();
  /// A running mean of the solutions', and the time that it spans.
  double variance_factor_ = 1;
  double measured_s_ = 0;
};

}  // namespace tharsis
