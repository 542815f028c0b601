#pragma once

#include <fstream>
#include <sstream>

#include "tharsis/mapping.hpp"
#include "yard.hpp"

namespace tharsis::testing {

/// A map of `Yard(1)` from x = 0 to 24, whose frame is `pose_at(0, 0)`. Every later Tharsis must read it.
inline std::string version_1_bytes() {
  std::ostringstream bytes;
  bytes << std::ifstream(THARSIS_MAPPING_TESTS "/yard-v1.tmap", std::ios::binary).rdbuf();
  return bytes.str();
}

inline Mapper mapped(const Yard& yard, const Route& route, int scans,
                     const MappingOptions& options = {.loops = true, .map = true}, int threads = 1) {
  Mapper mapper(options);
  drive(
      yard, route, scans,
      [&](int, const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
        mapper.add_scan(scan, estimate, odometry);
      },
      threads);
  return mapper;
}

inline double miss_m(const Eigen::Isometry3d& T_map_lidar, const Pose& T_world_lidar) {
  return (pose_at(0, 0) * T_map_lidar.translation() - T_world_lidar.position).norm();
}

}  // namespace tharsis::testing
