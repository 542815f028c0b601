#include "factors/mixture_factor.hpp"

namespace tharsis {
namespace {

constexpr float kSigmaPerCell = 0.75F;
constexpr float kVariancePerRangeM = 1e-4F;
constexpr std::size_t kMostKeyframes = 30;

KernelPose kernel_pose(const Pose& pose) {
  KernelPose floats{};
  Eigen::Matrix<float, 3, 3, Eigen::RowMajor>::Map(floats.rotation.data()) =
      pose.rotation.toRotationMatrix().cast<float>();
  Eigen::Vector3f::Map(floats.position.data()) = pose.position.cast<float>();
  return floats;
}

}  // namespace

void MixtureFactor::associate(const ScanSurfels& surfels, std::span<const Surfel> shapes, const Pose& pose,
                              const LocalMap& map) {
  const Levels levels = map.levels();
  const Eigen::Isometry3f T_map_scan = pose.isometry().cast<float>();
  // As in the authors' runs: the outliers' odds times the map's points per point of the scan, one for each keyframe.
  // A map without a keyframe limit has no such number.
  outlier_scale_ = kOutlierPrior / (1 - kOutlierPrior);
  if (map.limits_keyframes()) outlier_scale_ *= static_cast<float>(std::min(map.keyframes(), kMostKeyframes));
  planes_slide_ = map.planes_slide();
  neighbours_.clear();
  map.with_index([&](const auto& index) {
    for (std::uint32_t i = 0; i < shapes.size(); ++i) {
      const int level = surfels.level(i);
      map.for_each_neighbour(
          index, level, four_of(T_map_scan * surfels.mean(i)), [&](FourInts centre, std::int32_t cell) {
            const Surfel& target = map.surfel(cell);
            neighbours_.push_back({three_of(four_of(centre) * levels.half_edge_m(level)) + target.mean, i, &target});
          });
    }
  });
  pairs_.resize(neighbours_.size());
  for (std::size_t row = 0; row < neighbours_.size(); ++row) {
    const auto& [mean, surfel, target] = neighbours_[row];
    const Surfel& shape = shapes[surfel];
    const float sigma_m = kSigmaPerCell * levels.cell_m(target->level);
    pairs_.set<3>(row, MixtureField::kScanMean, surfels.mean(surfel).data());
    pairs_.set<6>(row, MixtureField::kScanCovariance, shape.covariance.data());
    const float by_range_m2 = kVariancePerRangeM * surfels.mean(surfel).norm();
    for (const int diagonal : {0, 3, 5}) pairs_[MixtureField::kScanCovariance + diagonal][row] += by_range_m2;
    pairs_.set<3>(row, MixtureField::kScanNormal, shape.normal.data());
    pairs_.set<3>(row, MixtureField::kScanView, shape.view.data());
    pairs_.set<3>(row, MixtureField::kMapMean, mean.data());
    pairs_.set<6>(row, MixtureField::kMapCovariance, target->covariance.data());
    pairs_.set<3>(row, MixtureField::kMapNormal, target->normal.data());
    pairs_.set<3>(row, MixtureField::kMapView, target->view.data());
    pairs_[MixtureField::kSigmaSquared][row] = sigma_m * sigma_m;
  }
}

// The mixture's prior grows with both surfels' point counts, and the weight is then divided by them so that near
// surfaces do not hold the sensor in place. The two cancel, so no count appears here.
void MixtureFactor::normalize_likelihoods() {
  float* weights = pairs_[MixtureField::kWeight];
  for (std::size_t first = 0, last = 0; first < neighbours_.size(); first = last) {
    float total = pairs_[MixtureField::kOutlier][first];
    // A plane that slides is spread wide along two axes, which lowers its density. The outliers' must fall with it.
    if (planes_slide_) total *= pairs_[MixtureField::kSigmaSquared][first] / kSlideVarianceM2;
    for (; last < neighbours_.size() && neighbours_[last].surfel == neighbours_[first].surfel; ++last) {
      total += weights[last];
    }
    for (std::size_t row = first; row < last; ++row) weights[row] /= total;
  }
}

void MixtureFactor::weigh(const Pose& pose) {
  mixture_likelihoods(pairs_, kernel_pose(pose), outlier_scale_);
  normalize_likelihoods();
  mixture_information(pairs_, kernel_pose(pose));
}

ResidualSums MixtureFactor::sum(const Pose& pose) const { return sum_residuals(pairs_, kernel_pose(pose)); }

float MixtureFactor::facing_weight(const Pose& pose, const KernelStep& step) const {
  return tharsis::facing_weight(pairs_, kernel_pose(pose), step);
}

void MixtureFactor::add_fit(Fit& fit) const {
  Eigen::Matrix3f normals = Eigen::Matrix3f::Zero();
  for (std::size_t row = 0; row < neighbours_.size(); ++row) {
    const Surfel& target = *neighbours_[row].target;
    const float weight = pairs_[MixtureField::kWeight][row];
    normals.noalias() += (weight * target.normal) * target.normal.transpose();
    fit.sharp_weight += static_cast<float>(target.sharp) * weight;
    if (row == 0 || neighbours_[row].surfel != neighbours_[row - 1].surfel) fit.sharp_correspondences += target.sharp;
  }
  fit.weight += normals.trace();
  fit.normals += normals.cast<double>();
}

}  // namespace tharsis
