#pragma once

#include <string>
#include <string_view>

#include "tharsis/odometry.hpp"

namespace tharsis {

/// Seconds with nine decimals, exactly.
std::string seconds_text(TimeNs stamp_ns);

std::string tum_line(TimeNs stamp_ns, const Eigen::Isometry3d& pose);
std::string kitti_line(const Eigen::Isometry3d& pose);

std::string scans_csv_header();
std::string scans_csv_line(const Estimate& estimate, double ms, bool locked);

constexpr std::string_view kEventsCsvHeader = "start,end,kind,text\n";
std::string events_csv_line(const Event& event);

constexpr std::string_view kStatesCsvHeader = "time,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz,bgx,bgy,bgz,bax,bay,baz\n";
std::string states_csv_line(const InertialState& state);

}  // namespace tharsis
