#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace tharsis {

enum class Storage { kLattice, kGrid, kBlockGrid };
enum class ImuMode { kOff, kRotation, kTight };

/// The odometry's settings. The defaults serve every sensor and site; `describe` gives each one's meaning and range.
struct Options {
  struct Points {
    double min_range_m = 0.5;
    double max_range_m = 250.0;
    int budget = 5000;
    bool intensity = true;
  } scan;

  struct Surfels {
    bool adaptive = false;
    bool planes_slide = true;
    int min_scan_points = 1;
    int min_map_points = 5;
  } surfels;

  struct Map {
    Storage storage = Storage::kBlockGrid;
    double coarsest_cell_m = 4.0;
    int levels = 5;
    int cells_per_side = 176;
    int keyframes = 0;
    double keyframe_distance_m = 0.0;
  } map;

  struct Spline {
    int order = 3;
    int window = 0;
    double knot_interval_s = 0.05;
    double prediction_s = 0.0;
  } spline;

  struct Registration {
    bool mixture = false;
    bool search = true;
    int iterations = 10;
  } registration;

  struct Imu {
    ImuMode mode = ImuMode::kTight;
    double gyro_noise_rad_s_sqrt_hz = 3e-4;
    double accel_noise_m_s2_sqrt_hz = 1e-2;
    double time_offset_s = 0.0;
    bool fix_time_offset = false;
    bool fix_extrinsics = false;
  } imu;

  struct Lidars {
    bool fix_extrinsics = false;
  } lidars{};

  /// MARS as Quenzel and Behnke published it.
  static Options paper();
};

/// One option as text, for configuration files and front ends.
struct OptionInfo {
  std::string key;
  std::string value;
  std::string unit;
  std::string meaning;
  /// The values that it takes, such as "2 to 4" or "lattice, grid or block_grid".
  std::string allowed;
};

/// Every option with its current value, in the order of the manual.
std::vector<OptionInfo> describe(const Options& options);

/// Throws std::invalid_argument, in one line, for an unknown key (naming the nearest) or a value out of range.
void set_option(Options& options, std::string_view key, std::string_view value);

/// Throws std::invalid_argument, in one line, for a value out of range or for values that contradict each other.
void validate(const Options& options);

}  // namespace tharsis
