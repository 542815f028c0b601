#pragma once

#include "options/option_table.hpp"
#include "tharsis/config.hpp"

namespace tharsis {

void add_mapping_options(OptionTable& table, Config& config);
/// Throws std::invalid_argument for mapping options that contradict each other.
void validate_mapping(const Config& config);
Eigen::Isometry3d parse_initial_pose(const std::string& text);

}  // namespace tharsis
