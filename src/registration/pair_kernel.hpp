#pragma once

#include <array>

#include "geometry/columns.hpp"

namespace tharsis {

/// One row per pair of a scan surfel (in the sensor's frame) and a map surfel (relative to the map's origin).
struct PairField {
  static constexpr int kScanMean = 0;
  static constexpr int kMapMean = 3;
  static constexpr int kCovariance = 6;
  /// The E-step's result: the pair's weight, and its weighted inverse covariance.
  static constexpr int kWeight = 12;
  static constexpr int kInformation = 13;
  static constexpr int kCount = 19;
};
using PairColumns = Columns<PairField::kCount>;

/// What the published likelihood needs besides, row for row.
struct MixtureField {
  static constexpr int kScanCovariance = 0;
  static constexpr int kScanNormal = 6;
  static constexpr int kScanView = 9;
  static constexpr int kMapNormal = 12;
  static constexpr int kMapView = 15;
  static constexpr int kSigmaSquared = 18;
  /// The result: the outlier term of the pair's scan surfel.
  static constexpr int kOutlier = 19;
  static constexpr int kCount = 20;
};
using MixtureColumns = Columns<MixtureField::kCount>;

/// A pose in floats: the rotation by rows, then the position.
struct KernelPose {
  std::array<float, 9> rotation;
  std::array<float, 3> position;
};

/// An extra standard deviation on each pair, for a pose that is still uncertain.
struct Blur {
  float shift_m = 0;
  float turn_rad = 0;
};

/// Sums over the pairs, for a step of position and rotation: J^T W J by its upper rows, J^T W d, and d^T W d.
struct PairSums {
  std::array<float, 21> hessian;
  std::array<float, 6> gradient;
  float cost;
};

inline constexpr float kOutlierPrior = 0.25F;
/// Of the Gaussians on the angles between normals and between view directions.
inline constexpr float kAngleSigmaRad = 3.14159265F / 8;
/// A surfel faces a motion if it has this share of its information along it.
inline constexpr float kFacingShare = 0.25F;

/// Writes each pair's likelihood as its weight, and the outlier term.
void mixture_likelihoods(PairColumns& pairs, MixtureColumns& mixture, const KernelPose& pose);
/// Writes the information, from the weights and both surfels' covariances.
void mixture_information(PairColumns& pairs, const MixtureColumns& mixture, const KernelPose& pose);
/// Writes weight and information by the Geman-McClure kernel, `width` standard deviations wide.
void robust_information(PairColumns& pairs, const KernelPose& pose, const Blur& blur, float width);

PairSums sum_pairs(const PairColumns& pairs, const KernelPose& pose);
/// The summed weight of those among the first `rows` pairs that would resist this step of the pose.
float facing_weight(const PairColumns& pairs, std::size_t rows, const KernelPose& pose,
                    const std::array<float, 6>& step);

}  // namespace tharsis
