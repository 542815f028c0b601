#pragma once

#include <string>

#include "tharsis/odometry.hpp"

namespace tharsis {

/// Seconds with nine decimals, exactly.
std::string seconds_text(TimeNs stamp_ns);

std::string tum_line(TimeNs stamp_ns, const Eigen::Isometry3d& pose);
std::string kitti_line(const Eigen::Isometry3d& pose);

std::string scans_csv_header();
std::string scans_csv_line(const Estimate& estimate, double ms, bool locked);

}  // namespace tharsis
