#pragma once

#include "mapping/planes.hpp"
#include "mapping/sweeps.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// The planes are scattered in memory, so loops over matches fetch this many ahead.
inline constexpr std::size_t kFetchAhead = 8;

/// What the refinement moves, besides the planes.
struct Adjustment {
  Sweeps::Knots knots;
  BeamCorrections beams = BeamCorrections::Zero();
};

/// A point on a plane.
struct Match {
  std::int32_t plane = 0;
  std::uint16_t beam = 0;
  /// Its time, counted in knots from its sweep's first.
  float phase = 0;
  /// One over its variance, less what Cauchy's loss takes.
  float weight = 0;
  /// From the plane's mean, along its axes. The first is the residual.
  Eigen::Vector3f offset;
  /// Of the residual: by a step of the point about a pivot, and then by the beam's two corrections.
  Eigen::Matrix<float, 8, 1> slope;
};

/// In standard deviations: the width at which Cauchy's loss keeps 95 % of the efficiency on normal noise.
inline constexpr float kPointLossWidth = 2.385F;

/// The planes in a run's points. Each point keeps its plane, however the two move afterwards.
class Matches {
 public:
  Matches(const Sweeps& sweeps, const Adjustment& adjustment);

  /// Appends those of one scan, as the adjustment places it. `pivot` should be near the sensor.
  void add(std::size_t scan, const Adjustment& adjustment, const Eigen::Vector3d& pivot,
           std::vector<Match>& matches) const;

  /// The mean over the points that lie in a flat cell both times, if there are any. More are flat once they are sharp.
  std::optional<Thickness> thickness_since(const Matches& earlier) const;

  Planes planes;
  /// `add` takes one point in so many.
  std::size_t stride = 1;

 private:
  const Sweeps* sweeps_;
  /// The cell of each point of each scan.
  Spool spool_;
  std::vector<Spool::Ticket> cells_;
};

}  // namespace tharsis::mapping
