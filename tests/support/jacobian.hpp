#pragma once

#include <Eigen/Core>
#include <functional>

namespace tharsis {

/// By central differences, of a function of a step around zero.
inline Eigen::MatrixXd numeric_jacobian(int size, const std::function<Eigen::VectorXd(const Eigen::VectorXd&)>& value,
                                        double h = 1e-6) {
  Eigen::MatrixXd jacobian(value(Eigen::VectorXd::Zero(size)).size(), size);
  for (int i = 0; i < size; ++i) {
    const Eigen::VectorXd step = h * Eigen::VectorXd::Unit(size, i);
    jacobian.col(i) = (value(step) - value(-step)) / (2 * h);
  }
  return jacobian;
}

}  // namespace tharsis
