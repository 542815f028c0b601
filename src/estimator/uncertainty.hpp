#pragma once

#include <optional>
#include <vector>

#include "factors/normal_equations.hpp"

namespace tharsis {

/// The covariance of the spline's pose at one time, relative to the map.
Matrix6d pose_covariance(const Factorization& posterior, const SplineSample& at);
/// The same of its velocity, in the map's axes.
Matrix6d velocity_covariance(const Factorization& posterior, const Spline& spline, double time_s);

/// The error of an estimate is its error in the local map, which the solver knows, plus the map's own drift, which
/// grows with each keyframe.
class Uncertainty {
 public:
  void clear();

  /// Notes what the next estimate inherits: the prior, once old control points have been marginalised.
  void carry(const NormalEquations& prior);
  /// The next estimate does not follow linearly from the last.
  void cut() { next().linked = false; }
  /// To be filled in before `add`.
  Factorization& posterior() { return next().posterior; }
  /// Returns the covariance relative to the first pose.
  Matrix6d add(double time_s, const SplineSample& at);

  /// The last estimate's scan, or one like it, has entered the map.
  void note_keyframe();
  /// The map has been built along the last estimate with nothing to hold it, so it inherits the whole error.
  void note_unanchored();

  /// Between the estimates nearest to two times, in the sensor's axes at the first.
  std::optional<Matrix6d> motion(double from_s, double to_s) const;

 private:
  struct Record {
    double time_s = 0;
    SplineSample at;
    Matrix6d local = Matrix6d::Zero();
    /// At the map frame's origin, where drifts add up.
    Matrix6d drift = Matrix6d::Zero();
    Factorization posterior;
    bool linked = false;
    NormalEquations carried;
  };

  Record& next();
  const Record* nearest(double time_s) const;
  Matrix6d cross_covariance(const Record* from, const Record* to) const;
  void add_drift(const Matrix6d& local);

  /// Oldest first. Those from `count_` on are spare, and keep their memory.
  std::vector<Record> records_;
  std::size_t count_ = 0;
  Matrix6d drift_ = Matrix6d::Zero();
  /// The error that the map has inherited but the solver still counts as local.
  std::optional<Matrix6d> unanchored_;
};

}  // namespace tharsis
