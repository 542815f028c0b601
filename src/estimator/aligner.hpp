#pragma once

#include <array>
#include <span>

#include "base/workers.hpp"
#include "estimator/degeneracy.hpp"
#include "estimator/surfelizer.hpp"
#include "estimator/trajectory.hpp"
#include "sensors/sweep.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis {

/// A scan in the registration window.
struct WindowScan {
  static constexpr std::size_t kSlices = 12;

  Sweep sweep;
  /// On a single segment the scan is one body: this turns its points to the sweep's middle, where it hangs.
  SweepMotion to_middle;
  std::array<Slice, kSlices> slices;
  Degeneracy degeneracy;
  /// False for a scan that is empty, or fits nowhere.
  bool usable = true;
  /// False for one that fits too poorly to enter the map.
  bool mappable = true;
  bool surfelized = false;
  /// The map's origin when the slices' poses were last set.
  Eigen::Vector3d origin = Eigen::Vector3d::Zero();
  double matched_share = 1;
};

/// Expectation-maximisation of the trajectory, for all scans in the window together.
class Aligner {
 public:
  Aligner(const Options& options, const Workers& workers);

  /// The newest scan comes last. `inflation` is how far off its prediction may be.
  Fit align(std::span<WindowScan* const> window, const LocalMap& map, Trajectory& trajectory, Inflation inflation,
            StageTimes& times);

  /// Adds a scan's terms, as last linearised, to the prior: the scan leaves the window, and what it said stays.
  static void absorb(const WindowScan& scan, Trajectory& trajectory);

  /// Of the prior and the window's terms together.
  void factorize(std::span<WindowScan* const> window, const Trajectory& trajectory, Factorization& posterior);

  /// Where the trajectory puts a scan's points, relative to the map's origin.
  SweepMotion motion_of(const WindowScan& scan, const LocalMap& map, const Spline& spline) const;

 private:
  struct Problem {
    std::span<WindowScan* const> window;
    const LocalMap& map;
    Trajectory& trajectory;
    StageTimes& times;
  };

  struct Detail {
    /// With a part of the points, and blurred.
    bool rough = false;
    int level = 0;
    bool operator==(const Detail&) const = default;
  };

  static Detail detail_for(const Sweep& sweep, const Levels& levels, const Inflation& inflation);
  template <class Task>
  void for_each_slice(const Problem& problem, const Task& task) const;
  void surfelize(const Problem& problem, WindowScan& scan, const Detail& detail);
  void follow_points(const Problem& problem, const Detail& newest_detail) const;
  void associate(const Problem& problem, const Detail& detail, bool fresh);
  void expect(const Problem& problem, const Inflation& inflation, const Detail& detail, bool fresh);
  void maximize(const Problem& problem);
  void assemble(const Problem& problem, NormalEquations& equations) const;
  static double update_poses(const Problem& problem);

  bool one_body_;
  bool mixture_;
  int iterations_;
  const Workers& workers_;
  Surfelizer surfelizer_;
  /// Whether the scan's points are registered as they are, with no bins.
  bool follows_points_;
  NormalEquations equations_;
  NormalEquations trial_;
  Stepper stepper_;
};

}  // namespace tharsis
