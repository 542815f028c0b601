#include "registration/slice.hpp"

#include <Eigen/Eigenvalues>
#include <limits>

namespace tharsis {
namespace {

// The published mixture.
constexpr float kSigmaPerCell = 0.75F;
constexpr float kVariancePerRangeM = 1e-4F;

/// The share of a map surfel's spread that more points in the scan's surfel do not average away.
constexpr float kSystematicShare = 0.1F;
constexpr float kFloorVarianceM2 = 2.5e-5F;
constexpr float kRobustWidth = 3.0F;
constexpr int kMostLevelsUp = 3;
constexpr float kSharpVarianceM2 = 0.01F;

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

inline void Slice::add_pair(std::uint32_t surfel, const Surfel& target, const Eigen::Vector3f& centre_m, float cell_m) {
  const std::size_t row = links_.size();
  links_.push_back({&target, surfel});
  pairs_.resize(row + 1);
  pairs_.set<3>(row, PairField::kScanMean, surfels[surfel].mean.data());
  pairs_.set<3>(row, PairField::kMapMean, Eigen::Vector3f(centre_m + target.mean).data());
  if (reach_ != Reach::kNeighbours) {
    const float share = kSystematicShare + 1.F / static_cast<float>(surfels[surfel].count);
    const Symmetric3f covariance = target.covariance * share + isotropic(kFloorVarianceM2);
    pairs_.set<6>(row, PairField::kCovariance, covariance.data());
    return;
  }
  const Surfel& shape = shapes[surfel];
  const Symmetric3f covariance = shape.covariance + isotropic(kVariancePerRangeM * surfels[surfel].mean.norm());
  pairs_.set<6>(row, PairField::kCovariance, target.covariance.data());
  mixture_.resize(row + 1);
  mixture_.set<6>(row, MixtureField::kScanCovariance, covariance.data());
  mixture_.set<3>(row, MixtureField::kScanNormal, shape.normal.data());
  mixture_.set<3>(row, MixtureField::kScanView, shape.view.data());
  mixture_.set<3>(row, MixtureField::kMapNormal, target.normal.data());
  mixture_.set<3>(row, MixtureField::kMapView, target.view.data());
  mixture_[MixtureField::kSigmaSquared][row] = kSigmaPerCell * cell_m * kSigmaPerCell * cell_m;
}

template <class Index>
void Slice::link(const LocalMap& map, const Index& index) {
  using Layout = typename Index::Layout;
  const Levels& levels = map.levels();
  const Eigen::Matrix3f R = pose.rotation.toRotationMatrix().cast<float>();
  const Eigen::Vector3f position = pose.position.cast<float>();
  const int candidates = reach_ == Reach::kOwnCell ? 1 : Layout::kCandidates;
  const int levels_up = reach_ == Reach::kNeighbours ? 0 : reach_ == Reach::kNearest ? 1 : kMostLevelsUp;
  for (std::uint32_t s = 0; s < surfels.size(); ++s) {
    const Eigen::Vector3f point = R * surfels[s].mean + position;
    const Surfel* nearest = nullptr;
    for (int level = surfels[s].level; nearest == nullptr && level <= std::min(surfels[s].level + levels_up, levels.count - 1); ++level) {
      const float half_edge_m = levels.half_edge_m(level);
      const Eigen::Vector3i own = Layout::cell_of(point * (1 / half_edge_m));
      Eigen::Vector3f nearest_centre_m = Eigen::Vector3f::Zero();
      float least = std::numeric_limits<float>::infinity();
      for (int c = 0; c < candidates; ++c) {
        const Eigen::Vector3i centre = own + Layout::candidate(c);
        const std::int32_t cell = index.cells.find(map.key_of(level, centre));
        if (cell == kNoCell || map.surfel(cell).shape == Shape::kInvalid) continue;
        const Eigen::Vector3f centre_m = centre.cast<float>() * half_edge_m;
        if (reach_ == Reach::kNeighbours) {
          add_pair(s, map.surfel(cell), centre_m, levels.cell_m(level));
        } else if (const float distance = (centre_m + map.surfel(cell).mean - point).squaredNorm(); distance < least) {
          least = distance;
          nearest = &map.surfel(cell);
          nearest_centre_m = centre_m;
        }
      }
      if (nearest != nullptr) add_pair(s, *nearest, nearest_centre_m, levels.cell_m(level));
    }
  }
}

void Slice::associate(const LocalMap& map, Reach reach) {
  reach_ = reach;
  associated_pose_ = pose;
  links_.clear();
  pairs_.resize(0);
  map.with_index([&](const auto& index) { link(map, index); });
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
  return tharsis::facing_weight(pairs_, kernel_pose(pose), floats);
}

void Slice::add_fit(Fit& fit) const {
  Symmetric3f normals = Symmetric3f::Zero();
  float weight = 0;
  float sharp_weight = 0;
  std::size_t last_sharp = surfels.size();
  for (std::size_t row = 0; row < links_.size(); ++row) {
    const Surfel& target = *links_[row].target;
    const float pair_weight = pairs_[PairField::kWeight][row];
    const Symmetric3f along = outer(target.normal);
    weight += pair_weight;
    normals += pair_weight * along;
    const float thickness = target.covariance.dot(along.cwiseProduct(Symmetric3f(1, 2, 2, 1, 2, 1)));
    if (thickness > kSharpVarianceM2) continue;
    sharp_weight += pair_weight;
    fit.sharp_pairs += static_cast<int>(links_[row].surfel != last_sharp);
    last_sharp = links_[row].surfel;
  }
  fit.surfels += static_cast<int>(surfels.size());
  fit.weight += weight;
  fit.sharp_weight += sharp_weight;
  fit.normals += to_matrix(normals).cast<double>();
}

std::vector<float> Slice::surfel_weights() const {
  std::vector<float> weights(surfels.size());
  for (std::size_t row = 0; row < links_.size(); ++row) weights[links_[row].surfel] += pairs_[PairField::kWeight][row];
  return weights;
}

}  // namespace tharsis
