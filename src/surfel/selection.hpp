#pragma once

#include <cstdint>
#include <vector>

#include "surfel/bins.hpp"
#include "surfel/shape_kernel.hpp"

namespace tharsis {

/// Whether a surfel is flat or thin enough for a coarser one to stand in for it. `variances` ascend.
bool may_merge(const Eigen::Vector3f& variances);

/// Chooses one level for each place in a scan: the finest with a valid surfel or, with adaptive resolution, the
/// coarsest that is as flat as all below it.
class Selection {
 public:
  struct Choice {
    std::int32_t bin = kNoBin;
    /// Its mean is in the frame of the bins.
    Surfel surfel;
  };

  /// `bins` must have their coarser levels.
  const std::vector<Choice>& select(const Bins& bins, const Eigen::Vector3f& sensor_position, int min_points,
                                    bool adaptive);

 private:
  struct Node {
    std::int32_t candidate = kNoBin;
    bool mergeable = false;
    bool chosen = false;
    bool covers_choices = false;
    bool blocked = false;
    Eigen::Vector3f normal_sum = Eigen::Vector3f::Zero();
  };

  void find_candidates(const Bins& bins, const Eigen::Vector3f& sensor_position, int min_points);
  void decide(Node& node, Node* parent, bool adaptive) const;

  std::vector<Node> nodes_;
  std::vector<Choice> choices_;
  Shaper shaper_;
};

}  // namespace tharsis
