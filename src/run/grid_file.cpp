#include "run/grid_file.hpp"

#include <fmt/core.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>

namespace tharsis {
namespace {

constexpr std::string_view kGridMark = "Tharsis occupancy grid";

std::filesystem::path image_of(std::filesystem::path path) {
  if (path.extension() != ".yaml" && path.extension() != ".yml") {
    throw std::invalid_argument("the grid cannot be written to '" + path.string() + "': name it *.yaml");
  }
  return path.replace_extension(".pgm");
}

/// The server takes (255 - grey) / 255 for the occupancy. That of 205 lies just above the threshold for free cells.
char grey_of(std::int8_t cell) {
  return static_cast<char>(cell == OccupancyGrid::kOccupied ? 0 : cell == OccupancyGrid::kFree ? 254 : 205);
}

}  // namespace

GridFiles::GridFiles(const std::filesystem::path& path) : image_(image_of(path)), description_(path) {}

void GridFiles::refuse_foreign() const {
  for (const AtomicFile* file : {&description_, &image_}) refuse_foreign_file(file->path(), kGridMark, "grid");
}

void GridFiles::write(const OccupancyGrid& grid) {
  if (grid.cells.empty() || grid.cells.size() != grid.width * grid.height || !(grid.cell_m > 0) ||
      !grid.origin_m.allFinite()) {
    throw std::invalid_argument("a grid needs width times height cells of a positive size, and a finite origin");
  }
  image_.write(fmt::format("P5\n# {}\n{} {}\n255\n", kGridMark, grid.width, grid.height));
  // An image starts at the top.
  std::string row(grid.width, '\0');
  for (std::size_t y = grid.height; y-- > 0;) {
    std::ranges::transform(std::span(grid.cells).subspan(y * grid.width, grid.width), row.begin(), grey_of);
    image_.write(row);
  }
  image_.close();

  YAML::Emitter name;
  name << YAML::DoubleQuoted << image_.path().filename().string();
  description_.write(
      fmt::format("# {}\nimage: {}\nmode: trinary\nresolution: {}\norigin: [{:.6f}, {:.6f}, 0.0]\nnegate: 0\n"
                  "occupied_thresh: 0.65\nfree_thresh: 0.196\n",
                  kGridMark, name.c_str(), grid.cell_m, grid.origin_m.x(), grid.origin_m.y()));
  description_.close();
}

void GridFiles::commit() {
  image_.commit();
  description_.commit();
}

}  // namespace tharsis
