#pragma once

#include <array>

#include "base/columns.hpp"
#include "factors/residual_sums.hpp"

namespace tharsis {

/// One row per correspondence of a scan surfel (in the sensor's frame) and a map surfel (relative to the map's origin).
struct MixtureField {
  static constexpr int kScanMean = 0;
  static constexpr int kScanCovariance = 3;
  static constexpr int kScanNormal = 9;
  static constexpr int kScanView = 12;
  static constexpr int kMapMean = 15;
  static constexpr int kMapCovariance = 18;
  static constexpr int kMapNormal = 24;
  static constexpr int kMapView = 27;
  static constexpr int kSigmaSquared = 30;
  /// The E-step's results: the outlier term of the scan surfel, the weight, and the weighted inverse covariance.
  static constexpr int kOutlier = 31;
  static constexpr int kWeight = 32;
  static constexpr int kInformation = 33;
  static constexpr int kCount = 39;
};
using MixtureColumns = Columns<MixtureField::kCount>;

/// A pose in floats: the rotation by rows, then the position.
struct KernelPose {
  std::array<float, 9> rotation;
  std::array<float, 3> position;
};

inline constexpr float kOutlierPrior = 0.25F;
/// Of the Gaussians on the angles between normals and between view directions.
inline constexpr float kAngleSigmaRad = 3.14159265F / 8;

/// Writes each correspondence's likelihood as its weight, and the outlier term times the scale.
void mixture_likelihoods(MixtureColumns& rows, const KernelPose& pose, float outlier_scale);
/// Writes the information, from the weights and both surfels' covariances.
void mixture_information(MixtureColumns& rows, const KernelPose& pose);

ResidualSums sum_residuals(const MixtureColumns& rows, const KernelPose& pose);
/// The summed weight of the rows that would resist this step of the pose.
float facing_weight(const MixtureColumns& rows, const KernelPose& pose, const KernelStep& step);

}  // namespace tharsis
