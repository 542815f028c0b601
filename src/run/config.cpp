#include "tharsis/config.hpp"

#include <limits>

#include "io/input_options.hpp"
#include "options/option_table.hpp"
#include "run/mapping_options.hpp"

namespace tharsis {
namespace {

OptionTable table_of(Config& config) {
  OptionTable table;
  add_options(table, config.odometry);
  add_options(table, config.input);
  table.add("input.max_scans", config.max_scans, 0, std::numeric_limits<int>::max(), "scans",
            "The run ends after this many scans; 0 takes all");
  add_mapping_options(table, config);
  table.add("output.level", config.output.level, "Give poses and maps in a frame whose z points up, by the IMU");
  table.add("output.imu_rate", config.output.imu_rate, "Write pose, velocity and biases at each IMU sample");
  return table;
}

void validate_output(const Config& config) {
  if ((config.output.level || config.output.imu_rate) && !input_options(config).use_imu) {
    throw std::invalid_argument(std::string(config.output.level ? "output.level" : "output.imu_rate") +
                                " needs the IMU: leave out --no-imu, or --level and --imu-rate");
  }
  if (config.output.level && !config.mapping.localize.empty()) {
    throw std::invalid_argument(
        "mapping.localize takes its frame from the map, which is level if it was made with --level: leave out "
        "--level, or override a configuration with --set output.level=false");
  }
}

}  // namespace

std::vector<OptionInfo> describe(const Config& config) {
  Config copy = config;
  return table_of(copy).describe();
}

void set_option(Config& config, std::string_view key, std::string_view value) { table_of(config).set(key, value); }

void validate(const Config& config) {
  Config copy = config;
  table_of(copy).check();
  validate(config.odometry);
  validate_mapping(config);
  validate_output(config);
  if (config.input.use_wheels && config.odometry.spline.knot_interval_s == 0) {
    throw std::invalid_argument(
        "input.wheels needs a spline.knot_interval above 0: leave out --wheels, or --preset paper");
  }
}

void apply_preset(Config& config, std::string_view name) {
  if (name != "default" && name != "paper") {
    throw std::invalid_argument("unknown preset '" + std::string(name) + "': use default or paper");
  }
  config.odometry = name == "paper" ? Options::paper() : Options();
}

InputOptions input_options(const Config& config) {
  InputOptions input = config.input;
  input.use_imu = input.use_imu && config.odometry.imu.mode != ImuMode::kOff;
  return input;
}

}  // namespace tharsis
