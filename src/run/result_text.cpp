#include "run/result_text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <iterator>

namespace tharsis {

std::string seconds_text(TimeNs stamp_ns) {
  constexpr TimeNs kSecond = 1'000'000'000;
  return fmt::format("{}{}.{:09}", stamp_ns < 0 ? "-" : "", std::abs(stamp_ns / kSecond), std::abs(stamp_ns % kSecond));
}

std::string tum_line(TimeNs stamp_ns, const Eigen::Isometry3d& pose) {
  Eigen::Quaterniond q = Eigen::Quaterniond(pose.linear()).normalized();
  if (q.w() < 0) q.coeffs() *= -1;
  const Eigen::Vector3d p = pose.translation();
  return fmt::format("{} {:.6f} {:.6f} {:.6f} {:.9f} {:.9f} {:.9f} {:.9f}\n", seconds_text(stamp_ns), p.x(), p.y(),
                     p.z(), q.x(), q.y(), q.z(), q.w());
}

std::string kitti_line(const Eigen::Isometry3d& pose) {
  std::string line;
  for (int row = 0; row < 3; ++row) {
    line += fmt::format("{:.9f} {:.9f} {:.9f} {:.6f}{}", pose(row, 0), pose(row, 1), pose(row, 2), pose(row, 3),
                        row < 2 ? ' ' : '\n');
  }
  return line;
}

std::string scans_csv_header() {
  constexpr std::array kAxes = {"x", "y", "z", "rx", "ry", "rz"};
  std::string line = "time,status,points,surfels,matches,keyframe,kappa,ms,vx,vy,vz,wx,wy,wz";
  for (std::size_t row = 0; row < kAxes.size(); ++row) {
    for (std::size_t column = row; column < kAxes.size(); ++column) {
      line += fmt::format(",cov_{}_{}", kAxes[row], kAxes[column]);
    }
  }
  return line + ",locked,reason,imu\n";
}

std::string scans_csv_line(const Estimate& estimate, double ms, bool locked) {
  std::string line =
      fmt::format("{},{},{},{},{},{:d},{:.6g},{:.4f}", seconds_text(estimate.stamp_ns), to_string(estimate.status),
                  estimate.points, estimate.surfels, estimate.matches, estimate.keyframe, estimate.kappa, ms);
  for (const double value : estimate.twist) fmt::format_to(std::back_inserter(line), ",{:.6f}", value);
  for (int row = 0; row < 6; ++row) {
    // Nine digits keep a long thin ellipsoid positive definite.
    for (int column = row; column < 6; ++column) {
      fmt::format_to(std::back_inserter(line), ",{:.9g}", estimate.covariance(row, column));
    }
  }
  return line + fmt::format(",{:d},{},{}\n", locked, to_string(estimate.reason), to_string(estimate.imu));
}

std::string events_csv_line(const Event& event) {
  // RFC 4180. A spreadsheet takes a cell that starts with one of these signs for a formula, even in quotes.
  std::string text = event.text.find_first_of("=+-@\t\r") == 0 ? "'" : "";
  for (const char letter : event.text) text.append(letter == '"' ? 2 : 1, letter);
  return fmt::format("{},{},{},\"{}\"\n", seconds_text(event.start_ns), seconds_text(event.end_ns), event.kind, text);
}

std::string states_csv_line(const InertialState& state) {
  std::string line = tum_line(state.stamp_ns, state.T_odom_lidar);
  line.pop_back();
  std::ranges::replace(line, ' ', ',');
  Eigen::Matrix<double, 12, 1> values;
  values << state.twist, state.gyro_bias_rad_s, state.accel_bias_m_s2;
  for (const double value : values) fmt::format_to(std::back_inserter(line), ",{:.6f}", value);
  return line + '\n';
}

}  // namespace tharsis
