#pragma once

#include <Eigen/Core>
#include <array>

#include "base/four.hpp"

namespace tharsis {

/// xx, xy, xz, yy, yz, zz.
using Symmetric3f = Eigen::Matrix<float, 6, 1>;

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
  /// The fourth lane is the point's time.
  void add(Four point) {
    const Four one = {1, 1, 1, 1};
    const Four with_one = __builtin_shufflevector(point, one, 0, 1, 2, 7);
    first_ += with_one;
    with_x_ += point * __builtin_shufflevector(with_one, with_one, 0, 0, 0, 3);
    with_yz_ += __builtin_shufflevector(point, point, 1, 1, 2, 2) * __builtin_shufflevector(point, point, 1, 2, 2, 2);
  }
  void add(float x, float y, float z, float time_s) { add(Four{x, y, z, time_s}); }

  /// Keeps the mean and the covariance, with the weight of a single point.
  void fade() {
    const float points = count();
    for (Four* sums : {&first_, &with_x_, &with_yz_}) *sums /= points;
  }

  Moments& operator+=(const Moments& other) {
    first_ += other.first_;
    with_x_ += other.with_x_;
    with_yz_ += other.with_yz_;
    return *this;
  }

  /// The moments of the same points, each moved by `by`.
  Moments shifted(const Eigen::Vector3f& by) const {
    const Four d = {by.x(), by.y(), by.z(), 0};
    const Four& s = first_;
    const Four t = s + count() * d;
    Moments moved;
    moved.first_ = t;
    moved.with_x_ = with_x_ + d * s[0] + t * Four{d[0], d[0], d[0], 0};
    moved.with_yz_ = with_yz_ + Four{d[1], d[2], d[2], d[3]} * Four{s[1], s[1], s[2], s[2]} +
                     Four{d[1], d[1], d[2], d[3]} * Four{t[1], t[2], t[2], t[2]};
    return moved;
  }

  /// In the order of the members below.
  std::array<Four, 3> sums() const { return {first_, with_x_, with_yz_}; }
  float count() const { return first_[3]; }
  Eigen::Vector3f mean() const {
    const Four mean = first_ / count();
    return {mean[0], mean[1], mean[2]};
  }
  float mean_time_s() const { return with_x_[3] / count(); }

  /// Divided by the count, so that it is zero for a single point.
  Symmetric3f covariance() const {
    const float share = 1 / count();
    const Four m = first_ * share;
    const Four x = with_x_ * share - m * m[0];
    const Four yz = with_yz_ * share - Four{m[1], m[1], m[2], m[2]} * Four{m[1], m[2], m[2], m[2]};
    return {x[0], x[1], x[2], yz[0], yz[1], yz[2]};
  }

 private:
  Four first_ = {};    // x, y, z, 1
  Four with_x_ = {};   // xx, xy, xz, time
  Four with_yz_ = {};  // yy, yz, zz, unused
};

}  // namespace tharsis
