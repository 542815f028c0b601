#pragma once

#include "tharsis/point_times.hpp"

namespace tharsis {

/// Whether point times that span this much are a sweep in one of the units.
bool is_span_of_sweep(double span);

}  // namespace tharsis
