#pragma once

#include <Eigen/Core>

namespace tharsis {

// The compiler's own vectors, which it shuffles in registers. Eigen's would be put together in memory.
using Four = float __attribute__((vector_size(16)));
using FourInts = int __attribute__((vector_size(16)));

// As points they leave the fourth lane unused.
inline Four four_of(const Eigen::Vector3f& point) { return Four{point.x(), point.y(), point.z()}; }
inline Four four_of(FourInts whole) { return __builtin_convertvector(whole, Four); }
inline Eigen::Vector3f three_of(Four point) { return {point[0], point[1], point[2]}; }
inline float dot(Four a, Four b) {
  const Four products = a * b;
  return products[0] + products[1] + products[2];
}

}  // namespace tharsis
