#pragma once

#include <Eigen/Core>
#include <array>

namespace tharsis {

/// xx, xy, xz, yy, yz, zz.
using Symmetric3f = Eigen::Matrix<float, 6, 1>;

inline Symmetric3f outer(const Eigen::Vector3f& v) {
  return {v.x() * v.x(), v.x() * v.y(), v.x() * v.z(), v.y() * v.y(), v.y() * v.z(), v.z() * v.z()};
}

inline Symmetric3f isotropic(float variance) { return {variance, 0, 0, variance, 0, variance}; }

inline Eigen::Matrix3f to_matrix(const Symmetric3f& s) {
  Eigen::Matrix3f matrix;
  matrix << s[0], s[1], s[2], s[1], s[3], s[4], s[2], s[4], s[5];
  return matrix;
}

inline Symmetric3f to_symmetric(const Eigen::Matrix3f& m) {
  return {m(0, 0), m(0, 1), m(0, 2), m(1, 1), m(1, 2), m(2, 2)};
}

/// Sums over the points of a cell. They are relative to its centre, which keeps floats accurate enough.
class Moments {
 public:
  void add(float x, float y, float z, float time_s) {
    first_ += Eigen::Array4f(x, y, z, 1);
    with_x_ += Eigen::Array4f(x, y, z, time_s) * Eigen::Array4f(x, x, x, 1);
    with_yz_ += Eigen::Array4f(y, y, z, 0) * Eigen::Array4f(y, z, z, 0);
  }

  Moments& operator+=(const Moments& other) {
    first_ += other.first_;
    with_x_ += other.with_x_;
    with_yz_ += other.with_yz_;
    return *this;
  }

  /// The moments of the same points, each moved by `by`.
  Moments shifted(const Eigen::Vector3f& by) const {
    Moments moved = *this;
    moved.first_ += count() * Eigen::Array4f(by.x(), by.y(), by.z(), 0);
    const Eigen::Array4f& sum = first_;
    const Eigen::Array4f& new_sum = moved.first_;
    moved.with_x_ += Eigen::Array4f(by.x(), by.y(), by.z(), 0) * sum.x() +
                     Eigen::Array4f(new_sum.x(), new_sum.y(), new_sum.z(), 0) * by.x();
    moved.with_yz_ += Eigen::Array4f(by.y(), by.z(), by.z(), 0) * Eigen::Array4f(sum.y(), sum.y(), sum.z(), 0) +
                      Eigen::Array4f(by.y(), by.y(), by.z(), 0) * Eigen::Array4f(new_sum.y(), new_sum.z(), new_sum.z(), 0);
    return moved;
  }

  float count() const { return first_[3]; }
  Eigen::Vector3f mean() const { return (first_ / count()).head<3>(); }
  float mean_time_s() const { return with_x_[3] / count(); }

  /// Divided by the count, so that it is zero for a single point.
  Symmetric3f covariance() const {
    const Symmetric3f products{with_x_[0], with_x_[1], with_x_[2], with_yz_[0], with_yz_[1], with_yz_[2]};
    return products * (1 / count()) - outer(mean());
  }

 private:
  Eigen::Array4f first_ = Eigen::Array4f::Zero();    // x, y, z, 1
  Eigen::Array4f with_x_ = Eigen::Array4f::Zero();   // xx, xy, xz, time
  Eigen::Array4f with_yz_ = Eigen::Array4f::Zero();  // yy, yz, zz
};

}  // namespace tharsis
