#include "tharsis/options.hpp"

#include <stdexcept>

#include "options/option_table.hpp"

namespace tharsis {

void add_options(OptionTable& table, Options& options) {
  table.add("scan.min_range", options.scan.min_range_m, 0.01, 100.0, "m", "Nearer points are dropped");
  table.add("scan.max_range", options.scan.max_range_m, 1.0, 10000.0, "m", "Farther points are dropped");
  table.add("scan.budget", options.scan.budget, 0, 10'000'000, "points",
            "About this many points of a scan are used, far ones first; 0 uses all");
  table.add("scan.intensity", options.scan.intensity,
            "Let the intensity fix directions that the geometry leaves open; it needs a spline.knot_interval above 0");

  table.add("surfels.adaptive", options.surfels.adaptive, "Merge a scan's surfels where the coarser one is as flat");
  table.add("surfels.planes_slide", options.surfels.planes_slide,
            "Planes pull only along their normal, and cells of one scan line give way to coarser ones");
  table.add("surfels.min_scan_points", options.surfels.min_scan_points, 1, 1000, "points",
            "A scan's surfel is valid from this count");
  table.add("surfels.min_map_points", options.surfels.min_map_points, 3, 1000, "points",
            "A map's surfel is valid from this count");

  table.add("map.storage", options.map.storage, {"lattice", "grid", "block_grid"}, "Shape and storage of the cells");
  table.add("map.coarsest_cell", options.map.coarsest_cell_m, 0.25, 64.0, "m", "Cell size of the coarsest level");
  table.add("map.levels", options.map.levels, 1, 7, "", "Each finer level has half the side and half the cell size");
  table.add("map.cells_per_side", options.map.cells_per_side, 16, 240, "", "Side of each level's cube, in its cells");
  table.add("map.keyframes", options.map.keyframes, 0, 10000, "",
            "Past this count the oldest keyframe is removed; 0 keeps a cell until it is long out of sight");
  table.add("map.keyframe_distance", options.map.keyframe_distance_m, 0.0, 100.0, "m",
            "Travel between keyframes; 0 follows the ranges and the turning");

  table.add("spline.order", options.spline.order, 2, 4, "", "Control points per segment");
  table.add("spline.window", options.spline.window, 0, 6, "scans",
            "Scans registered together; 0 is one scan, or the larger of 3 and the order on a single segment");
  table.add("spline.knot_interval", options.spline.knot_interval_s, 0.0, 0.5, "s",
            "Time between knots; 0 spans the window with one segment and takes each scan as rigid");
  table.add("spline.prediction", options.spline.prediction_s, 0.0, 1.0, "s",
            "How far a single segment reaches past the newest scan");

  table.add("registration.mixture", options.registration.mixture,
            "Weigh all neighbouring surfels by the published likelihood, instead of one by a robust kernel");
  table.add("registration.search", options.registration.search,
            "Search for the speed at the start, relocalise after a gap or a loss of track, and notice deskewed clouds");
  table.add("registration.iterations", options.registration.iterations, 1, 100, "",
            "Most rounds of expectation-maximisation per scan");

  table.add("imu.mode", options.imu.mode, {"off", "rotation", "tight"},
            "Ignore the IMU, only take its rotation out of each scan, or couple it in the solver");
  table.add("imu.gyro_noise", options.imu.gyro_noise_rad_s_sqrt_hz, 1e-6, 1.0, "rad/s/sqrt(Hz)",
            "Least noise density of the gyro; more is assumed when the fit shows it");
  table.add("imu.accel_noise", options.imu.accel_noise_m_s2_sqrt_hz, 1e-5, 10.0, "m/s^2/sqrt(Hz)",
            "The same for the accelerometer");
  table.add("imu.time_offset", options.imu.time_offset_s, -0.5, 0.5, "s",
            "The IMU's stamp minus the LiDAR's for the same instant, as far as it is known; 0 takes the calibration's");
  table.add("imu.fix_time_offset", options.imu.fix_time_offset, "Hold the time offset at what was given");
  table.add("imu.fix_extrinsics", options.imu.fix_extrinsics, "Hold the IMU's extrinsics at what was given");

  table.add("lidars.fix_extrinsics", options.lidars.fix_extrinsics,
            "Hold the other LiDARs' extrinsics at what was given");
}

Options Options::paper() {
  Options options;
  options.scan = {.min_range_m = 1.0, .budget = 0};
  options.surfels = {.adaptive = true, .planes_slide = false, .min_scan_points = 10, .min_map_points = 10};
  options.map = {.storage = Storage::kLattice,
                 .coarsest_cell_m = 4.0,
                 .levels = 3,
                 .cells_per_side = 64,
                 .keyframes = 30,
                 .keyframe_distance_m = 1.0};
  options.spline = {.order = 3, .window = 0, .knot_interval_s = 0.0, .prediction_s = 0.1};
  options.registration = {.mixture = true, .search = false, .iterations = 5};
  options.imu.mode = ImuMode::kRotation;
  return options;
}

std::vector<OptionInfo> describe(const Options& options) {
  Options copy = options;
  OptionTable table;
  add_options(table, copy);
  return table.describe();
}

void set_option(Options& options, std::string_view key, std::string_view value) {
  OptionTable table;
  add_options(table, options);
  table.set(key, value);
}

void validate(const Options& options) {
  Options copy = options;
  OptionTable table;
  add_options(table, copy);
  table.check();
  if (options.scan.min_range_m >= options.scan.max_range_m) {
    throw std::invalid_argument("scan.min_range must be less than scan.max_range");
  }
  const bool one_segment = options.spline.knot_interval_s == 0;
  if (!one_segment && options.spline.knot_interval_s < 0.01) {
    throw std::invalid_argument("spline.knot_interval must be 0, or at least 0.01");
  }
  if (options.imu.mode == (one_segment ? ImuMode::kTight : ImuMode::kRotation)) {
    throw std::invalid_argument(
        "imu.mode must be off, or rotation with spline.knot_interval 0, or tight with any other");
  }
  if (one_segment && options.spline.window != 0 && options.spline.window < options.spline.order) {
    throw std::invalid_argument("spline.window must be at least spline.order when spline.knot_interval is 0");
  }
}

}  // namespace tharsis
