#include "io/folder/column_names.hpp"

#include "io/words.hpp"

namespace tharsis::io {
namespace {

bool is_deviation(const std::string& name) { return mentions(name, {"sig", "std", "dev", "err", "sd"}); }

}  // namespace

bool is_grid_coordinate(const std::string& name) {
  return mentions(name, {"easting", "northing", "utm"}) && !is_deviation(name);
}

std::optional<std::size_t> imu_place(const std::string& name) {
  if (name.empty() || name.back() < 'x' || name.back() > 'z') return std::nullopt;
  if (mentions(name, {"bias"}) || (mentions(name, {"angular"}) && mentions(name, {"acc"}))) return std::nullopt;
  const std::size_t axis = name.back() - 'x';
  const bool is_short = name.size() == 2 || name[1] == '_';
  if (mentions(name, {"gyr", "angular", "omega"}) || (is_short && (name[0] == 'w' || name[0] == 'g'))) return 1 + axis;
  if (mentions(name, {"acc"}) || (is_short && name[0] == 'a')) return 4 + axis;
  return std::nullopt;
}

std::optional<std::size_t> gnss_place(const std::string& name) {
  // A covariance is no sigma, and a velocity or a place on a grid no position. The others only hold a name's letters.
  const bool is_velocity = (mentions(name, {"vel", "speed"}) && !mentions(name, {"level"})) || name.starts_with("v_");
  if (is_velocity || is_grid_coordinate(name) || mentions(name, {"cov", "var"}) ||
      mentions(name, {"health", "latency", "lateral", "longitudinal", "group"})) {
    return std::nullopt;
  }
  if (is_deviation(name)) {
    if (mentions(name, {"lon"}) || name == "sde") return 4;
    if (mentions(name, {"lat"}) || name == "sdn") return 5;
    if (mentions(name, {"height", "alt"}) || name == "sdu") return 6;
  }
  if (mentions(name, {"east"}) || name.ends_with("_e")) return 4;
  if (mentions(name, {"north"}) || name.ends_with("_n")) return 5;
  if (name.ends_with("up") || name.ends_with("_u")) return 6;
  if (name.starts_with("lat") || mentions(name, {"latitude", "_lat", ".lat", " lat"})) return 1;
  if (name.starts_with("lon") || mentions(name, {"longitude", "_lon", ".lon", " lon", "lng"})) return 2;
  if (mentions(name, {"height", "alt"})) return 3;
  return std::nullopt;
}

std::optional<std::size_t> wheel_place(const std::string& name) {
  if (name.empty()) return std::nullopt;
  if (mentions(name, {"yaw", "omega", "angular"}) || name[0] == 'w') {
    return name == "w" || name.back() == 'z' || mentions(name, {"rate"}) ? std::optional(3) : std::nullopt;
  }
  if (name[0] != 'v' && !mentions(name, {"linear", "speed"})) return std::nullopt;
  if (name.back() == 'x' || name == "v" || name == "speed") return 1;
  return name.back() == 'y' && name != "velocity" ? std::optional(2) : std::nullopt;
}

}  // namespace tharsis::io
