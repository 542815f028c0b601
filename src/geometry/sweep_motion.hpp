#pragma once

#include <array>

#include "geometry/pose.hpp"

namespace tharsis {

/// The pose during one sweep, as polynomials of time. Vector code evaluates these per point with no table look-up.
struct SweepMotion {
  static constexpr int kTerms = 8;

  /// Per power of the phase: the quaternion's x, y, z, w (not normalised), then the position.
  std::array<std::array<float, 7>, kTerms> coefficients{};
  int terms = 1;
  float middle_s = 0;
  float phase_per_s = 0;

  static SweepMotion rigid(const Pose& pose, float time_s = 0);

  /// Interpolates `pose_at(time_s)` between two times; rigid if they are the same.
  template <class PoseAt>
  static SweepMotion fit(float first_s, float last_s, const PoseAt& pose_at) {
    if (!(last_s > first_s)) return rigid(pose_at(last_s), last_s);
    std::array<Pose, kTerms> poses;
    for (int i = 0; i < kTerms; ++i) poses[i] = pose_at(first_s + (last_s - first_s) * (node(i) + 1) / 2);
    return through(first_s, last_s, poses);
  }

  /// Runs from -1 to 1 over the sweep.
  float phase(float time_s) const { return (time_s - middle_s) * phase_per_s; }
  Pose pose(float time_s) const;
  /// The same motion, with each of its poses moved by this step.
  SweepMotion displaced(const Vector6d& step) const;
  /// To second order around one time, which is as good over a slice of the sweep.
  SweepMotion around(float time_s) const;

 private:
  static double node(int i);
  static SweepMotion through(float first_s, float last_s, const std::array<Pose, kTerms>& poses);
};

}  // namespace tharsis
