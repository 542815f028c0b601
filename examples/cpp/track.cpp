// Tracks a recording scan by scan, as a robot would, and prints each position.
#include <iostream>
#include <tharsis/odometry.hpp>
#include <tharsis/recording.hpp>

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: track RECORDING\n";
    return 2;
  }
  try {
    const auto recording = tharsis::open_recording({argv[1]});
    tharsis::Odometry odometry;
    odometry.set_imu_mounting(recording->info().T_lidar_imu);
    if (const auto offset_s = recording->info().imu_time_offset_s) odometry.set_imu_time_offset(*offset_s);

    for (tharsis::Measurements next; recording->next(next);) {
      for (const tharsis::ImuSample& sample : next.imu) odometry.add_imu(sample);
      const tharsis::Estimate estimate = odometry.add_scan(next.scan);

      const Eigen::Vector3d position_m = estimate.T_odom_lidar.translation();
      std::cout << estimate.stamp_ns << ' ' << position_m.transpose() << ' ' << to_string(estimate.status) << '\n';
      for (const std::string& warning : odometry.take_warnings()) std::cerr << "warning: " << warning << '\n';
    }
  } catch (const tharsis::InputError& error) {
    std::cerr << "error: " << error.what() << '\n';
    return 1;
  }
}
