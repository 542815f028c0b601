#pragma once

#include <functional>
#include <numbers>
#include <vector>

#include "support/random.hpp"
#include "tharsis/scan.hpp"

namespace tharsis {

using Motion = std::function<Pose(double)>;

/// A room with boxes in it, seen by a spinning LiDAR with 1 cm of noise and by an IMU.
class World {
 public:
  /// The room is `length_m` long, and has boxes only within `furnished_m` of its middle.
  World(double length_m, double width_m, double furnished_m, int boxes)
      : room_(Eigen::Vector3d(-length_m / 2, -width_m / 2, -1.53), Eigen::Vector3d(length_m / 2, width_m / 2, 2.61)) {
    for (int i = 0; i < boxes; ++i) {
      const Eigen::Vector3d centre(random_.uniform(furnished_m), (i % 2 == 0 ? 0.42 : -0.42) * width_m, -1);
      const Eigen::Vector3d half = random_.vector(0.5).array() + Eigen::Array3d(0.9, 0.9, 1.6);
      boxes_.emplace_back(centre - half, centre + half);
    }
  }
  static World hall() { return {31.3, 17.1, 14, 10}; }
  /// With the same box every `spacing_m` on both sides.
  static World aisle(double spacing_m) {
    World world(400, 7.3, 0, 0);
    for (int i = -30; i <= 30; ++i) {
      for (const double y : {-3.1, 3.1}) {
        const Eigen::Vector3d centre(spacing_m * i + 0.13, y, -1);
        world.boxes_.emplace_back(centre.array() - Eigen::Array3d(0.6, 0.9, 2),
                                  centre.array() + Eigen::Array3d(0.6, 0.9, 2));
      }
    }
    return world;
  }

  Scan scan(const Motion& motion, double start_s, double sweep_s = 0.1) {
    constexpr int kColumns = 512;
    Scan scan;
    scan.stamp_ns = stamp_ns(start_s);
    for (int column = 0; column < kColumns; ++column) {
      const double time_s = sweep_s * column / kColumns;
      const Pose pose = motion(start_s + time_s);
      const double azimuth = 2 * std::numbers::pi * column / kColumns;
      for (int beam = 0; beam < beams; ++beam) {
        const double elevation = 0.9 * (beam + 0.5 - 0.5 * beams) / beams;
        const Eigen::Vector3d ray =
            Eigen::Vector3d(std::cos(azimuth), std::sin(azimuth), std::tan(elevation)).normalized();
        const double range_m = cast(pose.position, pose.rotation * ray);
        if (range_m > 40) continue;
        scan.points.emplace_back((ray * (range_m + random_.normal(0.01))).cast<float>());
        scan.times_s.push_back(static_cast<float>(time_s));
      }
    }
    return scan;
  }

  /// With a constant bias, and noise.
  ImuSample imu(const Motion& motion, double time_s, const Pose& T_lidar_imu = {}) {
    constexpr double kH = 1e-3;
    const Pose before = motion(time_s - kH) * T_lidar_imu;
    const Pose now = motion(time_s) * T_lidar_imu;
    const Pose after = motion(time_s + kH) * T_lidar_imu;
    const Eigen::Vector3d acceleration = (after.position - 2 * now.position + before.position) / (kH * kH);
    return {stamp_ns(time_s),
            so3::log(before.rotation.conjugate() * after.rotation) / (2 * kH) + Eigen::Vector3d(0.004, -0.003, 0.002) +
                random_.vector(0.004),
            now.rotation.conjugate() * (acceleration + Eigen::Vector3d(0, 0, 9.81)) +
                Eigen::Vector3d(0.03, -0.04, 0.02) + random_.vector(0.04)};
  }

  static TimeNs stamp_ns(double time_s) { return kEpochNs + std::llround(time_s * 1e9); }
  static double time_s(TimeNs stamp_ns) { return static_cast<double>(stamp_ns - kEpochNs) / 1e9; }

  int beams = 24;

 private:
  static constexpr TimeNs kEpochNs = 1'700'000'000'000'000'000;

  double cast(const Eigen::Vector3d& origin, const Eigen::Vector3d& direction) const {
    const Eigen::Array3d inverse = direction.array().inverse();
    const auto span = [&](const Eigen::AlignedBox3d& box) {
      const Eigen::Array3d a = (box.min() - origin).array() * inverse;
      const Eigen::Array3d b = (box.max() - origin).array() * inverse;
      return std::pair(a.min(b).maxCoeff(), a.max(b).minCoeff());
    };
    double range_m = span(room_).second;
    for (const Eigen::AlignedBox3d& box : boxes_) {
      const auto [enter, leave] = span(box);
      if (enter > 0 && enter < leave) range_m = std::min(range_m, enter);
    }
    return range_m;
  }

  Random random_;
  Eigen::AlignedBox3d room_;
  std::vector<Eigen::AlignedBox3d> boxes_;
};

inline Pose at_rest(double /*time_s*/) { return {}; }

/// Like a hand-held scanner: already under way at time zero.
inline Pose swaying(double t) {
  return {so3::exp({0.08 * std::sin(3.1 * t), 0.07 * std::sin(2.3 * t + 1), 0.3 * std::sin(1.7 * t)}),
          {6 * std::sin(0.25 * t), 1.5 * std::sin(0.6 * t), 0.1 * std::sin(2.9 * t)}};
}

}  // namespace tharsis
