#include "factors/fit.hpp"

#include <Eigen/Eigenvalues>

namespace tharsis {

double Fit::kappa() const {
  if (!(normals.trace() > 0)) return 0;
  const Eigen::Vector3d values =
      Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d>().computeDirect(normals, Eigen::EigenvaluesOnly).eigenvalues();
  return values[2] / std::max(values[0], 1e-9 * values[2]);
}

}  // namespace tharsis
