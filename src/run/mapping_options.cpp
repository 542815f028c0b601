#include "run/mapping_options.hpp"

#include <algorithm>
#include <numbers>
#include <sstream>

namespace tharsis {

Eigen::Isometry3d parse_initial_pose(const std::string& text) {
  std::string spaced = text;
  std::ranges::replace(spaced, ',', ' ');
  std::istringstream words(spaced + ' ');
  words.imbue(std::locale::classic());
  std::vector<double> numbers;
  for (double number = 0; !(words >> std::ws).eof() && words >> number;) numbers.push_back(number);
  Eigen::Quaterniond rotation(0, 0, 0, 0);
  if (numbers.size() == 4) rotation = Eigen::AngleAxisd(numbers[3] * std::numbers::pi / 180, Eigen::Vector3d::UnitZ());
  if (numbers.size() == 7) rotation = Eigen::Quaterniond(&numbers[3]);
  if (!words.eof() || !(std::abs(rotation.norm() - 1) < 0.05)) {
    throw std::invalid_argument("the initial pose cannot be '" + text +
                                "': use x,y,z,yaw in metres and degrees, or x,y,z,qx,qy,qz,qw with a unit quaternion");
  }
  return Eigen::Translation3d(numbers[0], numbers[1], numbers[2]) * rotation.normalized();
}

void add_mapping_options(OptionTable& table, Config& config) {
  Config::Mapping& mapping = config.mapping;
  table.add("mapping.loops", mapping.loops, "Loop closure, which makes it SLAM; writes trajectory_optimized.tum");
  table.add("mapping.refine", mapping.refine,
            "Adjust all poses and surfaces together; writes trajectory_optimized.tum");
  table.add("mapping.gnss", config.input.use_gnss, "Use the recording's GNSS fixes, and write the track on the Earth");
  table.add("mapping.cloud_voxel", mapping.cloud_voxel_m, 0.005, 100.0, "m",
            "The point cloud keeps one point per such cube");
  table.add("mapping.cloud_keeps_moving", mapping.cloud_keeps_moving,
            "The point cloud keeps points on things that moved");
  table.add("mapping.grid_cell", mapping.grid_cell_m, 0.01, 10.0, "m", "The side of a cell of the occupancy grid");
  table.add("mapping.grid_min_height", mapping.grid_min_height_m, 0.01, 100.0, "m",
            "What is lower than this above the floor is no obstacle");
  table.add("mapping.grid_max_height", mapping.grid_max_height_m, 0.01, 100.0, "m",
            "What is higher than this above the floor is no obstacle");
  table.add("mapping.localize", mapping.localize,
            "A .tmap file, or a .pcd or .ply cloud, to localise in; empty for none");
  table.add("mapping.extend", mapping.extend, "A .tmap file to map on from; empty for none");
  table.add("mapping.initial_pose", mapping.initial_pose,
            "The first scan's rough pose in that map, as x,y,z,yaw in degrees or x,y,z,qx,qy,qz,qw; empty searches");
}

void validate_mapping(const Config& config) {
  const Config::Mapping& mapping = config.mapping;
  if (!mapping.initial_pose.empty()) {
    parse_initial_pose(mapping.initial_pose);
    if (mapping.localize.empty() && mapping.extend.empty()) {
      throw std::invalid_argument(
          "mapping.initial_pose needs a map: add --localize MAP or --extend MAP, or --set mapping.initial_pose=");
    }
  }
  if (!mapping.localize.empty() && (mapping.loops || config.input.use_gnss)) {
    throw std::invalid_argument(
        "mapping.localize takes its poses from the map: leave out --loops and --gnss, or override a configuration with "
        "--set mapping.loops=false --set mapping.gnss=false");
  }
  if (!mapping.localize.empty() && (mapping.refine || !mapping.extend.empty())) {
    throw std::invalid_argument("mapping.localize makes no map: leave out --refine and --extend, or --localize");
  }
  if (!mapping.extend.empty() && (config.input.use_gnss || config.output.level)) {
    throw std::invalid_argument(
        "mapping.extend keeps the saved map's frame and georeference: leave out --gnss and --level");
  }
  if (!(mapping.grid_min_height_m < mapping.grid_max_height_m)) {
    throw std::invalid_argument("mapping.grid_min_height must be below mapping.grid_max_height");
  }
}

}  // namespace tharsis
