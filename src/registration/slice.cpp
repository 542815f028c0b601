#include "registration/slice.hpp"

#include <Eigen/Eigenvalues>
#include <limits>

namespace tharsis {
namespace {

// The published mixture.
constexpr float kSigmaPerCell = 0.75F;
constexpr float kVariancePerRangeM = 1e-4F;

/// The share of a map surfel's spread that more points in the scan's surfel do not average away.
constexpr float kSystematicShare = 0.05F;
/// Where only a far coarser cell is valid, it holds a scan line or two, and those around a corner pass for a surface
/// that travels with the sensor. Such pairs are no evidence against degeneracy.
constexpr int kTrustedLevelsUp = 1;
constexpr float kFloorVarianceM2 = 2.5e-5F;
constexpr float kRobustWidth = 2.1F;

KernelPose kernel_pose(const Pose& pose) {
  KernelPose floats{};
  Eigen::Matrix<float, 3, 3, Eigen::RowMajor>::Map(floats.rotation.data()) =
      pose.rotation.toRotationMatrix().cast<float>();
  Eigen::Vector3f::Map(floats.position.data()) = pose.position.cast<float>();
  return floats;
}

}  // namespace

double Fit::kappa() const {
  if (!(normals.trace() > 0)) return 0;
  const Eigen::Vector3d values =
      Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d>().computeDirect(normals, Eigen::EigenvaluesOnly).eigenvalues();
  return values[2] / std::max(values[0], 1e-9 * values[2]);
}

// Level by level for all surfels at once, and without branches on what is found, so that the cache misses overlap.
template <class Index>
void Slice::link_own_cells(const LocalMap& map, const Index& index) {
  const Levels levels = map.levels();
  links_.resize(unlinked_.size());
  std::size_t linked = trusted_pairs_ = 0;
  for (int up = 0; !unlinked_.empty(); ++up) {
    std::size_t left = 0;
    for (const Link& link : unlinked_) {
      const int level = surfels[link.surfel].level + up;
      const float half_edge_m = levels.half_edge_m(level);
      const Eigen::Vector3i centre = Index::Layout::cell_of(link.position * (1 / half_edge_m));
      const std::int32_t cell = index.cells.find(map.key_of(level, centre));
      __builtin_prefetch(&map.surfel(cell));
      links_[linked] = {centre.cast<float>() * half_edge_m, link.surfel, &map.surfel(cell)};
      unlinked_[left] = link;
      linked += static_cast<std::size_t>(cell != kNoCell);
      left += static_cast<std::size_t>(cell == kNoCell) & static_cast<std::size_t>(level + 1 < levels.count);
    }
    unlinked_.resize(left);
    if (up <= kTrustedLevelsUp) trusted_pairs_ = linked;
  }
  links_.resize(linked);
}

template <class Index>
void Slice::link_neighbours(const LocalMap& map, const Index& index) {
  using Layout = typename Index::Layout;
  const Levels levels = map.levels();
  const bool nearest_only = reach_ == Reach::kNearest;
  links_.clear();
  for (const Link& link : unlinked_) {
    const int own_level = surfels[link.surfel].level;
    const int last_level = std::min(own_level + (nearest_only ? 1 : 0), levels.count - 1);
    Link nearest;
    float least = std::numeric_limits<float>::infinity();
    for (int level = own_level; level <= last_level && nearest.target == nullptr; ++level) {
      const float half_edge_m = levels.half_edge_m(level);
      const Eigen::Vector3i own = Layout::cell_of(link.position * (1 / half_edge_m));
      for (int c = 0; c < Layout::kCandidates; ++c) {
        const Eigen::Vector3i centre = own + Layout::candidate(c);
        const std::int32_t cell = index.cells.find(map.key_of(level, centre));
        if (cell == kNoCell) continue;
        const Surfel& target = map.surfel(cell);
        const Link found{centre.cast<float>() * half_edge_m, link.surfel, &target};
        if (!nearest_only) {
          links_.push_back(found);
        } else if (const float distance = (found.position + target.mean - link.position).squaredNorm();
                   distance < least) {
          least = distance;
          nearest = found;
        }
      }
    }
    if (nearest.target != nullptr) links_.push_back(nearest);
  }
  trusted_pairs_ = links_.size();
}

void Slice::pack_pairs() {
  pairs_.resize(links_.size());
  const bool plain = reach_ == Reach::kNeighbours;
  const float floor_m2 = plain ? 0 : kFloorVarianceM2;
  for (std::size_t row = 0; row < links_.size(); ++row) {
    const Link& link = links_[row];
    const ScanSurfel& surfel = surfels[link.surfel];
    const Symmetric3f& c = link.target->covariance;
    const float share = plain ? 1 : kSystematicShare + 1.F / static_cast<float>(surfel.count);
    const std::array<float, 6> covariance = {c[0] * share + floor_m2, c[1] * share, c[2] * share,
                                             c[3] * share + floor_m2, c[4] * share, c[5] * share + floor_m2};
    pairs_.set<3>(row, PairField::kScanMean, surfel.mean.data());
    pairs_.set<3>(row, PairField::kMapMean, Eigen::Vector3f(link.position + link.target->mean).data());
    pairs_.set<6>(row, PairField::kCovariance, covariance.data());
  }
}

void Slice::pack_mixture(const Levels& levels) {
  mixture_.resize(links_.size());
  for (std::size_t row = 0; row < links_.size(); ++row) {
    const Link& link = links_[row];
    const Surfel& shape = shapes[link.surfel];
    const float sigma_m = kSigmaPerCell * levels.cell_m(link.target->level);
    mixture_.set<6>(row, MixtureField::kScanCovariance, shape.covariance.data());
    const float by_range_m2 = kVariancePerRangeM * surfels[link.surfel].mean.norm();
    for (const int diagonal : {0, 3, 5}) mixture_[MixtureField::kScanCovariance + diagonal][row] += by_range_m2;
    mixture_.set<3>(row, MixtureField::kScanNormal, shape.normal.data());
    mixture_.set<3>(row, MixtureField::kScanView, shape.view.data());
    mixture_.set<3>(row, MixtureField::kMapNormal, link.target->normal.data());
    mixture_.set<3>(row, MixtureField::kMapView, link.target->view.data());
    mixture_[MixtureField::kSigmaSquared][row] = sigma_m * sigma_m;
  }
}

void Slice::associate(const LocalMap& map, Reach reach) {
  reach_ = reach;
  associated_pose_ = pose;
  const Eigen::Matrix3f R = pose.rotation.toRotationMatrix().cast<float>();
  const Eigen::Vector3f position = pose.position.cast<float>();
  unlinked_.resize(surfels.size());
  for (std::uint32_t i = 0; i < surfels.size(); ++i) unlinked_[i] = {R * surfels[i].mean + position, i};
  // A pose far outside the map has no pairs, and its cells' coordinates would overflow.
  if (!(position.norm() < 4 * map.levels().half_side_m(map.levels().count - 1))) unlinked_.clear();
  map.with_index([&](const auto& index) {
    if (reach == Reach::kOwnCell) {
      link_own_cells(map, index);
    } else {
      link_neighbours(map, index);
    }
  });
  pack_pairs();
  if (reach == Reach::kNeighbours) pack_mixture(map.levels());
}

// The mixture's prior grows with both surfels' point counts, and the weight is then divided by them so that near
// surfaces do not hold the sensor in place. The two cancel, so no count appears here.
void Slice::normalize_likelihoods() {
  float* weights = pairs_[PairField::kWeight];
  for (std::size_t first = 0, last = 0; first < links_.size(); first = last) {
    float total = mixture_[MixtureField::kOutlier][first];
    for (; last < links_.size() && links_[last].surfel == links_[first].surfel; ++last) total += weights[last];
    for (std::size_t row = first; row < last; ++row) weights[row] /= total;
  }
}

void Slice::weigh(const Blur& blur) {
  const KernelPose floats = kernel_pose(pose);
  if (reach_ != Reach::kNeighbours) {
    robust_information(pairs_, floats, blur, kRobustWidth);
    return;
  }
  mixture_likelihoods(pairs_, mixture_, floats);
  normalize_likelihoods();
  mixture_information(pairs_, mixture_, floats);
}

void Slice::linearize() {
  const PairSums sums = sum_pairs(pairs_, kernel_pose(pose));
  for (int row = 0, k = 0; row < 6; ++row) {
    for (int column = row; column < 6; ++column, ++k) {
      term.hessian(row, column) = term.hessian(column, row) = sums.hessian[k];
    }
    term.gradient[row] = sums.gradient[row];
  }
  term.cost = sums.cost;
}

double Slice::facing_weight(const Vector6d& step) const {
  std::array<float, 6> floats{};
  Eigen::Matrix<float, 6, 1>::Map(floats.data()) = step.cast<float>();
  return tharsis::facing_weight(pairs_, trusted_pairs_, kernel_pose(pose), floats);
}

void Slice::add_fit(Fit& fit) const {
  Eigen::Matrix3f normals = Eigen::Matrix3f::Zero();
  float sharp_weight = 0;
  int sharp_pairs = 0;
  std::size_t last_surfel = surfels.size();
  for (std::size_t row = 0; row < links_.size(); ++row) {
    const Surfel& target = *links_[row].target;
    const float weight = pairs_[PairField::kWeight][row];
    normals.noalias() += (weight * target.normal) * target.normal.transpose();
    sharp_weight += static_cast<float>(target.sharp) * weight;
    sharp_pairs += static_cast<int>(target.sharp) & static_cast<int>(links_[row].surfel != last_surfel);
    last_surfel = links_[row].surfel;
  }
  fit.surfels += static_cast<int>(surfels.size());
  fit.weight += normals.trace();
  fit.sharp_pairs += sharp_pairs;
  fit.sharp_weight += sharp_weight;
  fit.normals += normals.cast<double>();
}

std::vector<float> Slice::surfel_weights() const {
  std::vector<float> weights(surfels.size());
  for (std::size_t row = 0; row < links_.size(); ++row) weights[links_[row].surfel] += pairs_[PairField::kWeight][row];
  return weights;
}

}  // namespace tharsis
