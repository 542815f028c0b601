#pragma once

#include <span>

#include "base/workers.hpp"
#include "estimator/costs.hpp"
#include "estimator/state.hpp"
#include "factors/locate_kernel.hpp"

namespace tharsis {

/// A step leaves about a tenth of its length to the next. After one this short, that is less than the points can show.
inline constexpr double kConvergedM = kRangeNoiseM / 2;
/// Bins, their correspondences and the degeneracy are kept until the surfels have moved by this share of their range,
/// which is where a cell fades.
/// No longer, even when inflated: foliage confirms whichever pose it was binned at.
inline constexpr double kStaleShare = Locations::kFadeWidth / kCellsPerRange;

/// The mixture's term for the distance along the normal (Eq. 17) narrows with the cube of the cell size. In finer cells
/// than the paper's it would reject all.
inline constexpr float kLeastMixtureCellM = 1.0F;

/// The steps of expectation-maximisation that both estimators share, for one call of `solve`.
class Registration {
 public:
  /// `slices` has an entry for each scan in the state's window, with its surfels. A scan that is not to be registered
  /// has none. `holds_open_directions` takes what the newest scan leaves open out of its terms.
  Registration(State& state, const LocalMap& map, std::span<Slices> slices, const Workers& workers, Costs& costs,
               bool holds_open_directions)
      : state_(state),
        map_(map),
        slices_(slices),
        workers_(workers),
        costs_(costs),
        holds_open_directions_(holds_open_directions) {}

  /// Puts the slices where the spline is now, but for those whose surfels would move by less than `least_m`: they keep
  /// their terms. Returns whether any has moved.
  bool place(double least_m = 0);
  /// How far the newest scan has moved since its correspondences were renewed.
  double moved_since_association_m() const;
  void note_association();

  /// Renews all correspondences, with each slice as a rigid body.
  void associate(Reach reach);
  /// The E-step, for the slices that have been placed anew.
  void weigh(const Inflation& inflation);
  /// The M-step. Returns how far it moved the points at the end of the newest sweep.
  double maximize(bool mixture);

  Fit fit() const;
  /// Of the last Gauss-Newton step. Null if there was none.
  const std::shared_ptr<const Factorization>& posterior() const { return posterior_; }

  template <class Task>
  void for_each_slice(const Task& task) const {
    workers_.for_each(slices_.size() * kSlices,
                      [&](std::size_t i) { task(i / kSlices, slices_[i / kSlices][i % kSlices]); });
  }

 private:
  double range_m() const { return state_.window.back().sweep->typical_range_m; }
  Pose local_pose(const Slice& slice, const Trajectory& trajectory) const;
  NormalEquations equations_at(const Trajectory& trajectory);
  void levenberg_marquardt();

  State& state_;
  const LocalMap& map_;
  std::span<Slices> slices_;
  const Workers& workers_;
  Costs& costs_;
  bool holds_open_directions_;
  std::shared_ptr<const Factorization> posterior_;
};

}  // namespace tharsis
