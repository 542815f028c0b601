#pragma once

#include <random>

#include "geometry/pose.hpp"

namespace tharsis {

/// Seeded, so that a failure repeats.
class Random {
 public:
  explicit Random(unsigned seed = 1) : engine_(seed) {}

  double uniform(double limit) { return std::uniform_real_distribution<double>(-limit, limit)(engine_); }
  double normal(double sigma) { return sigma * normal_(engine_); }
  Eigen::Vector3d vector(double limit) { return {uniform(limit), uniform(limit), uniform(limit)}; }
  Eigen::Vector3f point(double limit) { return vector(limit).cast<float>(); }
  Pose pose(double shift, double turn) { return {so3::exp(vector(turn)), vector(shift)}; }

  /// With these variances along random axes.
  Eigen::Matrix3d covariance(const Eigen::Vector3d& variances) {
    const Eigen::Matrix3d R = so3::exp(vector(2)).toRotationMatrix();
    return R * variances.asDiagonal() * R.transpose();
  }

 private:
  std::mt19937 engine_;
  std::normal_distribution<double> normal_;
};

}  // namespace tharsis
