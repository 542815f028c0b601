#pragma once

#include <span>
#include <vector>

#include "factors/fit.hpp"
#include "factors/mixture_kernel.hpp"
#include "factors/scan_surfels.hpp"
#include "surfel/local_map.hpp"

namespace tharsis {

/// Each scan surfel with all map surfels around it, weighed by the published mixture. Poses are relative to the map's
/// origin.
class MixtureFactor {
 public:
  /// `shapes` has one entry for each of the first surfels, and those are matched.
  void associate(const ScanSurfels& surfels, std::span<const Surfel> shapes, const Pose& pose, const LocalMap& map);
  /// The E-step.
  void weigh(const Pose& pose);
  /// With the weights fixed.
  ResidualSums sum(const Pose& pose) const;

  float facing_weight(const Pose& pose, const KernelStep& step) const;
  /// The map must not have changed since `associate`.
  void add_fit(Fit& fit) const;

 private:
  struct Neighbour {
    Eigen::Vector3f mean;
    std::uint32_t surfel = 0;
    const Surfel* target = nullptr;
  };

  void normalize_likelihoods();

  std::vector<Neighbour> neighbours_;
  MixtureColumns pairs_;
  float outlier_scale_ = 1;
  bool planes_slide_ = false;
};

}  // namespace tharsis
