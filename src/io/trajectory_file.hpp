#pragma once

#include <Eigen/Geometry>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "tharsis/scan.hpp"

namespace tharsis::io {

/// KITTI's layout has no stamps.
using PoseSink = std::function<void(std::optional<TimeNs> stamp_ns, const Eigen::Isometry3d& pose)>;

/// As `read_trajectory`, pose by pose. Returns warnings.
std::vector<std::string> read_poses(const std::filesystem::path& path, const PoseSink& take);

}  // namespace tharsis::io
