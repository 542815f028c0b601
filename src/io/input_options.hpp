#pragma once

#include "options/option_table.hpp"
#include "tharsis/recording.hpp"

namespace tharsis {

/// Adds the `input.*` keys.
void add_options(OptionTable& table, InputOptions& options);

}  // namespace tharsis
