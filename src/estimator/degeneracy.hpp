#pragma once

#include <array>
#include <optional>
#include <span>

#include "estimator/costs.hpp"
#include "factors/slice.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {

/// The motions of a whole scan that its geometry does not resist.
class Degeneracy {
 public:
  /// A scan where it has been registered.
  struct Placed {
    /// Weighed and linearised.
    std::span<const Slice> slices;
    const LocalMap& map;
    /// Or else its surfels are bins.
    bool single_points = false;
    int finest_level = 0;
    /// Makes rotations comparable with translations.
    double range_m = 1;
    /// Open directions will be taken out of its terms, and are not only reported.
    bool releases = false;
    /// An accelerometer can carry a direction for seconds. Without one, it is given up only if it is clearly open.
    bool has_accelerometer = false;
    /// The step back to where the scan was expected.
    Vector6d to_forecast = Vector6d::Zero();
  };

  /// After a blind stretch it takes more to be trusted again, since the first landmarks were mapped at a guessed speed.
  /// Over its budget, it probes with fewer points, and a weak direction may then stay unproven.
  static Degeneracy of(const Placed& scan, const Degeneracy& last, Costs& costs);

  /// Those that are open, and those that may be: they keep their constraint, since holding back a real one would let
  /// the pose run away, but nothing vouches for them.
  int directions() const { return held_ ? 0 : open_ + doubtful_; }
  bool is_clean() const { return held_ || (open_ <= 1 && doubtful_ == 0); }
  /// Something else than the geometry fixes them all.
  void hold() { held_ = true; }
  /// The sum of the outer products of their translations, each as long as the direction moves the sensor.
  const Eigen::Matrix3d& open_translations() const { return translations_; }
  /// By how many levels the cells must be coarser. In cells smaller than a surface is rough, noise claims more than the
  /// surface itself does, and the open directions cannot be told from the rest.
  int coarsening() const { return coarsening_; }
  /// Takes the constraint along those motions out of a term: what is left of it there is noise.
  void release(PoseTerm& term) const;
  /// Of the weakest direction that is not open, as the slices were last weighed.
  Support weakest_support(std::span<const Slice> slices) const;

 private:
  static Degeneracy along(const Spectrum& spectrum, const Placed& scan, const Degeneracy& last, Costs& costs);

  bool held_ = false;
  int open_ = 0;
  int doubtful_ = 0;
  int coarsening_ = 0;
  /// A direction has been open, and no scan since has fixed all six.
  bool wary_ = false;
  /// The open directions as steps of the pose, and the projection on to them.
  std::array<Vector6d, 6> steps_{};
  Matrix6d span_ = Matrix6d::Zero();
  double weight_ = 1;
  Eigen::Matrix3d translations_ = Eigen::Matrix3d::Zero();
  Vector6d weakest_ = Vector6d::Zero();
};

}  // namespace tharsis
