#pragma once

#include <functional>
#include <optional>
#include <string>

#include "io/cloud/point_layout.hpp"

namespace tharsis::io {

/// Where a cloud has its point times. A time in two parts is `whole * whole_scale + part * part_scale`.
struct TimeField {
  PointField whole;
  std::optional<PointField> part{};
  double whole_scale = 1;
  double part_scale = 1;
  /// For the user.
  std::string text{};
};

using PointAt = std::function<Eigen::Vector3f(std::size_t index)>;

/// False for names that are known to mean something else, such as "ring".
bool may_be_time_field(std::string_view name);

/// Chooses among `fields`, which lie within the block, by their names and their values, or takes the one that `extras`
/// wants. Leaves a note in `extras` if it passes over a likely one.
std::optional<TimeField> choose_time_field(const std::vector<PointField>& fields, const PointBlock& block,
                                           const PointAt& point_at, CloudExtras& extras);

}  // namespace tharsis::io
