#pragma once

#include <cstddef>
#include <optional>
#include <string>

namespace tharsis::io {

/// Which value of a sensor's row a header's name in lower case means, if any. They count from 1, in the usual order.
std::optional<std::size_t> imu_place(const std::string& name);
std::optional<std::size_t> gnss_place(const std::string& name);
std::optional<std::size_t> wheel_place(const std::string& name);

/// Such as UTM's easting, which is neither a longitude nor a sigma to the east.
bool is_grid_coordinate(const std::string& name);

}  // namespace tharsis::io
