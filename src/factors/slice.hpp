#pragma once

#include <optional>
#include <vector>

#include "factors/mixture_factor.hpp"
#include "factors/normal_equations.hpp"
#include "factors/surfel_factor.hpp"
#include "geometry/pose.hpp"

namespace tharsis {

PoseTerm term_of(const ResidualSums& sums);

/// How scan surfels find their map surfels.
enum class Reach {
  kOwnCell,     ///< The finest valid surfel at the very place.
  kNearest,     ///< The nearest in the cells around it.
  kNeighbours,  ///< All in the cells around it, for the mixture.
};

/// The surfels of one short time in a sweep. They share a pose, so the spline is evaluated once for all of them.
class Slice {
 public:
  double time_s = 0;
  /// The current estimate, relative to the map's origin.
  Pose pose;
  /// In the sensor's frame at that time; for `follow`, each at its own.
  ScanSurfels surfels;
  /// Of the scan's points in its time, so many are not among them.
  std::size_t left_out = 0;
  /// One per surfel; only the mixture needs them.
  std::vector<Surfel> shapes;
  PoseTerm term;
  /// Where it was when its correspondences were last renewed in full.
  Pose associated_pose;
  /// Whether `term` is of another pose, or of other correspondences.
  bool stale = true;

  /// Leaves it with no surfels.
  void clear(double at_s) {
    time_s = at_s;
    surfels.clear();
    shapes.clear();
    left_out = 0;
    stale = true;
    robust_.forget();
  }
  /// Without the other's correspondences.
  void take_surfels(const Slice& other) {
    clear(other.time_s);
    surfels = other.surfels;
    shapes = other.shapes;
  }

  /// Renews all correspondences, at `pose`. The map must then stay as it is while they are used.
  void associate(const LocalMap& map, Reach reach);
  /// Associates the surfels with their own cells, where `motion` puts them. Only those that are in
  /// another cell than at the last call are looked up, until it is cleared.
  void follow(const LocalMap& map, const SweepMotion& motion, int finest_level);

  /// The E-step at the current pose. Updates `term`.
  void weigh(const LocalMap& map, const Inflation& inflation);
  /// For the mixture: updates `term` for the current pose, with the weights fixed.
  void linearize() { term = term_of(mixture_.sum(pose)); }

  /// The weight of the correspondences that would resist a step, once they have been found. They need not be weighed.
  double facing_weight(const Vector6d& step, const Inflation& inflation) const;
  /// The mixture knows no outliers among its correspondences, and takes all of them for solid.
  Support support(const Vector6d& step) const;
  void add_fit(Fit& fit) const;
  /// Its term and its surfels' weights, with the correspondences renewed once it has been moved by `step`. They are
  /// valid until the thread's next call.
  std::pair<PoseTerm, std::span<const float>> probe(const LocalMap& map, int finest_level, const Vector6d& step,
                                                    float inflation_m) const;
  /// Per surfel, unless the reach is the mixture's.
  std::span<const float> surfel_weights() const { return robust_.weights(); }

 private:
  Reach reach_ = Reach::kOwnCell;
  /// Whether the surfels were placed since they were last weighed.
  bool placed_ = false;
  /// Unless it is rigid.
  std::optional<SweepMotion> motion_;
  SurfelFactor robust_;
  MixtureFactor mixture_;
};

}  // namespace tharsis
