#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "tharsis/options.hpp"
#include "tharsis/recording.hpp"

namespace tharsis {

/// Everything but the input that decides a run's poses. This is what `config.yaml` holds.
struct Config {
  Options odometry;
  InputOptions input;
  /// The run ends after this many scans; 0 takes all.
  int max_scans = 0;

  /// GNSS is turned on by `input.use_gnss`.
  struct Mapping {
    bool loops = false;
    double cloud_voxel_m = 0.1;
    bool cloud_keeps_moving = false;
    /// The path of a saved map or of a point cloud.
    std::string localize;
    std::string initial_pose;
    bool refine = false;
    /// The path of a saved map to map on from.
    std::string extend{};
    double grid_cell_m = 0.05;
    double grid_min_height_m = 0.15;
    double grid_max_height_m = 1.8;
  } mapping;

  /// Both need an IMU.
  struct Output {
    /// The results' z points up, and the first pose's position and heading are zero.
    bool level = false;
    /// For `RunResult::states` and `states.csv`.
    bool imu_rate = false;
  } output;
};

/// Every option with its current value, in the order of the manual.
std::vector<OptionInfo> describe(const Config& config);

/// Throws std::invalid_argument, in one line, for an unknown key (naming the nearest) or a value out of range.
void set_option(Config& config, std::string_view key, std::string_view value);

/// Throws std::invalid_argument, in one line, for a value out of range or for values that contradict each other.
void validate(const Config& config);

/// Replaces the odometry's options by those of "default" or "paper". Throws std::invalid_argument for another name.
void apply_preset(Config& config, std::string_view name);

/// Sets the options that a YAML file names, and leaves the others. Throws InputError for a file that cannot be read or
/// parsed, and std::invalid_argument for a key or value as `set_option` does; both name the file and line.
void load_config(Config& config, const std::filesystem::path& path);

/// A file that `load_config` reads back exactly, with each option's unit and meaning as a comment.
std::string to_yaml(const Config& config);

/// `config.input`, with what the rest of `config` implies for reading.
InputOptions input_options(const Config& config);

}  // namespace tharsis
