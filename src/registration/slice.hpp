#pragma once

#include <cstdint>
#include <vector>

#include "geometry/pose.hpp"
#include "registration/pair_kernel.hpp"
#include "surfel/local_map.hpp"

namespace tharsis {

/// A quadratic cost on one pose's tangent: cost + 2 gradient^T step + step^T hessian step.
struct PoseTerm {
  Matrix6d hessian = Matrix6d::Zero();
  Vector6d gradient = Vector6d::Zero();
  double cost = 0;
};

struct ScanSurfel {
  Eigen::Vector3f mean;
  std::uint16_t count = 0;
  std::uint8_t level = 0;
};

/// How scan surfels find their map surfels.
enum class Reach {
  kOwnCell,     ///< The finest valid surfel at the very place.
  kNearest,     ///< The nearest in the cells around it.
  kNeighbours,  ///< All in the cells around it, for the mixture.
};

/// How well a scan fits the map.
struct Fit {
  int surfels = 0;
  double weight = 0;
  /// The same over the surfels on thin planes alone: a wide surfel fits any pose.
  int sharp_pairs = 0;
  double sharp_weight = 0;
  Eigen::Matrix3d normals = Eigen::Matrix3d::Zero();

  /// The condition number of the weighted normals' covariance.
  double kappa() const;
};

/// The surfels of one short time in a sweep. They share a pose, so the spline is evaluated once for all of them.
class Slice {
 public:
  double time_s = 0;
  /// The current estimate, relative to the map's origin.
  Pose pose;
  /// In the sensor's frame at that time.
  std::vector<ScanSurfel> surfels;
  /// One per surfel; only the mixture needs them.
  std::vector<Surfel> shapes;
  PoseTerm term;

  void associate(const LocalMap& map, Reach reach);
  /// The E-step, at the current pose.
  void weigh(const Blur& blur);
  /// Updates `term` for the current pose, with the weights fixed.
  void linearize();

  /// The pose at which the pairs were found.
  const Pose& associated_pose() const { return associated_pose_; }
  double facing_weight(const Vector6d& step) const;
  /// The map must not have changed since `associate`.
  void add_fit(Fit& fit) const;
  /// Per surfel, the weight of its pairs.
  std::vector<float> surfel_weights() const;

 private:
  struct Link {
    /// The centre of the cell, and at first the place of the scan's surfel.
    Eigen::Vector3f position;
    std::uint32_t surfel = 0;
    const Surfel* target = nullptr;
  };

  template <class Index>
  void link_own_cells(const LocalMap& map, const Index& index);
  template <class Index>
  void link_neighbours(const LocalMap& map, const Index& index);
  void pack_pairs();
  void pack_mixture(const Levels& levels);
  void normalize_likelihoods();

  Reach reach_ = Reach::kOwnCell;
  Pose associated_pose_;
  std::vector<Link> links_;
  /// They come first.
  std::size_t trusted_pairs_ = 0;
  std::vector<Link> unlinked_;
  PairColumns pairs_;
  MixtureColumns mixture_;
};

}  // namespace tharsis
