#pragma once

#include <functional>
#include <numbers>
#include <random>

#include "geometry/pose.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis::testing {

inline Pose pose_at(double x, double y, double yaw_rad = 0) { return {so3::exp({0, 0, yaw_rad}), {x, y, 1.5}}; }

/// Boxes on flat ground, and a LiDAR without point times. `yard-v1.tmap` is a map of `Yard(1)`: keep that as it is.
class Yard {
 public:
  Yard() { boxes.emplace_back(Eigen::Vector3f(-500, -500, -1), Eigen::Vector3f(500, 500, 0)); }

  /// Boxes on both sides of a lane along x.
  explicit Yard(unsigned seed, int length_m = 24) : Yard() {
    std::mt19937 random(seed);
    const auto between = [&](float low, float high) { return low + (high - low) * (random() % 1000) / 1000.F; };
    for (int i = 0; i < length_m + 20; ++i) {
      const float x = between(-10, length_m + 10.F);
      const float y = between(3.5F, 11) * (i % 2 == 0 ? 1.F : -1.F);
      const float half_length = between(0.4F, 1.2F);
      const float half_width = between(0.4F, 1.2F);
      add(x, y, half_length, half_width, between(1, 5));
    }
  }

  void add(float x, float y, float half_length, float half_width, float height) {
    boxes.emplace_back(Eigen::Vector3f(x - half_length, y - half_width, 0),
                       Eigen::Vector3f(x + half_length, y + half_width, height));
  }

  Scan scan(const Pose& T_world_lidar, int index) const {
    const Eigen::Vector3f origin = T_world_lidar.position.cast<float>();
    const Eigen::Matrix3f rotation = T_world_lidar.rotation.toRotationMatrix().cast<float>();
    std::vector<Eigen::AlignedBox3f> near;
    for (const auto& box : boxes) {
      if (box.exteriorDistance(origin) < kReachM) near.push_back(box.translated(-origin));
    }
    std::mt19937 random(index);
    Scan scan;
    scan.stamp_ns = index * TimeNs{100'000'000};
    for (int column = 0; column < 240; ++column) {
      for (int beam = 0; beam < 24; ++beam) {
        const float azimuth = std::numbers::pi_v<float> * (column + 0.37F * beam) / 120;
        const float elevation = 0.03F * beam - 0.42F + 0.007F * (column % 4);
        const Eigen::Vector3f ray(std::cos(elevation) * std::cos(azimuth), std::cos(elevation) * std::sin(azimuth),
                                  std::sin(elevation));
        const float range_m = cast(near, rotation * ray);
        if (range_m >= kReachM) continue;
        scan.points.emplace_back(ray * (range_m + 0.03F * ((random() % 1000) / 1000.F - 0.5F)));
        scan.intensities.push_back((rotation * scan.points.back() + origin).z() < 0.05F ? 10 : 90);
      }
    }
    return scan;
  }

  std::vector<Eigen::AlignedBox3f> boxes;

 private:
  static constexpr float kReachM = 20;

  static float cast(const std::vector<Eigen::AlignedBox3f>& boxes, const Eigen::Vector3f& ray) {
    const std::array<float, 3> scale{1 / ray.x(), 1 / ray.y(), 1 / ray.z()};
    float nearest = kReachM;
    for (const auto& box : boxes) {
      float enter = 0;
      float leave = nearest;
      for (int axis = 0; axis < 3; ++axis) {
        const float low = box.min().data()[axis] * scale[axis];
        const float high = box.max().data()[axis] * scale[axis];
        enter = std::max(enter, std::min(low, high));
        leave = std::min(leave, std::max(low, high));
      }
      if (enter < leave) nearest = enter;
    }
    return nearest;
  }
};

/// The true pose at a scan.
using Route = std::function<Pose(int)>;

/// From `from_x` to `to_x` and back within `scans`, starting at rest.
inline Route there_and_back(double from_x, double to_x, int scans, double y = 0, double yaw_rad = 0) {
  return [=](int scan) {
    const double phase = 2 * std::numbers::pi * scan / scans;
    return pose_at(from_x + (to_x - from_x) * (1 - std::cos(phase)) / 2, y + 0.5 * (1 - std::cos(2 * phase)) / 2,
                   yaw_rad);
  };
}

template <class Visit>
void drive(const Yard& yard, const Route& route, int scans, const Visit& visit, int threads = 1) {
  Odometry odometry({}, threads);
  for (int i = 0; i < scans; ++i) {
    const Scan scan = yard.scan(route(i), i);
    visit(i, scan, odometry.add_scan(scan), odometry);
  }
}

}  // namespace tharsis::testing
