#include "geometry/sweep_motion.hpp"

#include <numbers>

namespace tharsis {
namespace {

using Row = Eigen::Matrix<double, 7, 1>;

Row row_of(const Pose& pose) {
  Row row;
  row << pose.rotation.coeffs(), pose.position;
  return row;
}

}  // namespace

// Chebyshev's nodes keep the error even over the sweep.
double SweepMotion::node(int i) { return -std::cos(std::numbers::pi * (i + 0.5) / kTerms); }

SweepMotion SweepMotion::rigid(const Pose& pose, float time_s) {
  SweepMotion motion;
  motion.middle_s = time_s;
  Eigen::Matrix<float, 7, 1>::Map(motion.coefficients[0].data()) = row_of(pose).cast<float>();
  return motion;
}

SweepMotion SweepMotion::through(float first_s, float last_s, const std::array<Pose, kTerms>& poses) {
  std::array<double, kTerms> nodes{};
  std::array<Row, kTerms> rows;
  for (int i = 0; i < kTerms; ++i) {
    nodes[i] = node(i);
    rows[i] = row_of(poses[i]);
    if (i > 0 && rows[i].head<4>().dot(rows[i - 1].head<4>()) < 0) rows[i].head<4>() *= -1;
  }
  // Divided differences, then Newton's form multiplied out.
  for (int k = 1; k < kTerms; ++k) {
    for (int i = kTerms - 1; i >= k; --i) rows[i] = (rows[i] - rows[i - 1]) / (nodes[i] - nodes[i - k]);
  }
  for (int k = kTerms - 2; k >= 0; --k) {
    for (int i = k; i < kTerms - 1; ++i) rows[i] -= nodes[k] * rows[i + 1];
  }
  SweepMotion motion;
  motion.terms = kTerms;
  motion.middle_s = (first_s + last_s) / 2;
  motion.phase_per_s = 2 / (last_s - first_s);
  for (int i = 0; i < kTerms; ++i) {
    Eigen::Matrix<float, 7, 1>::Map(motion.coefficients[i].data()) = rows[i].cast<float>();
  }
  return motion;
}

SweepMotion SweepMotion::displaced(const Vector6d& step) const {
  SweepMotion moved = *this;
  const Eigen::Quaternionf rotation = so3::exp(step.tail<3>()).cast<float>();
  // A product of quaternions is linear in each, so it can be taken power by power.
  for (int i = 0; i < terms; ++i) {
    Eigen::Vector4f::Map(moved.coefficients[i].data()) =
        (rotation * Eigen::Quaternionf(coefficients[i].data())).coeffs();
  }
  Eigen::Vector3f::Map(&moved.coefficients[0][4]) += step.head<3>().cast<float>();
  return moved;
}

SweepMotion SweepMotion::around(float time_s) const {
  SweepMotion near = *this;
  near.terms = std::min(terms, 3);
  near.middle_s = time_s;
  // Each pass of Horner's rule leaves one more of Taylor's coefficients.
  const float at = phase(time_s);
  for (int done = 0; done < near.terms; ++done) {
    for (int i = terms - 2; i >= done; --i) {
      for (int k = 0; k < 7; ++k) near.coefficients[i][k] += at * near.coefficients[i + 1][k];
    }
  }
  return near;
}

Pose SweepMotion::pose(float time_s) const {
  Row row = Row::Zero();
  for (int i = terms - 1; i >= 0; --i) {
    row = row * phase(time_s) + Eigen::Matrix<float, 7, 1>::Map(coefficients[i].data()).cast<double>();
  }
  return {Eigen::Quaterniond(row.head<4>()).normalized(), row.tail<3>()};
}

}  // namespace tharsis
