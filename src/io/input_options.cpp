#include "io/input_options.hpp"

namespace tharsis {

void add_options(OptionTable& table, InputOptions& options) {
  table.add("input.topic", options.topic,
            "The bag's cloud topic, or several with commas between; empty takes the only one");
  table.add("input.imu_topic", options.imu_topic, "The bag's IMU topic; empty takes the only one, or the LiDAR's own");
  table.add("input.gnss_topic", options.gnss_topic, "The bag's NavSatFix topic; empty takes the only one");
  table.add("input.wheels", options.use_wheels, "Use the recording's wheel odometry");
  table.add("input.wheel_topic", options.wheel_topic,
            "The bag's Odometry or TwistStamped topic; empty takes the only one");
  table.add("input.base_frame", options.base_frame, "Give poses for this frame; empty gives the LiDAR's");
  table.add("input.calibration", options.calibration, "A calibration.yaml that wins over the recording's tf or files");
  table.add("input.skip_scans", options.skip_scans, 0, 2'000'000'000, "scans", "Pass over this many scans first");
  table.add("input.point_times", options.point_times.source, {"auto", "none", "azimuth"},
            "Point times from the cloud's field, none at all, or from the azimuth of a sensor that turns like KITTI's");
  table.add("input.time_field", options.point_times.field,
            "The field that holds the point times; empty finds it by its name and its values");
  table.add("input.time_unit", options.point_times.unit, {"auto", "s", "ms", "us", "ns"},
            "Unit of the point times; auto takes it from their span");
  table.add("input.time_base", options.point_times.base, {"auto", "relative", "absolute"},
            "Whether point times count from the stamp; auto takes it from their distance to the stamp");
}

}  // namespace tharsis
