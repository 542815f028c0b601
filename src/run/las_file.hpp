#pragma once

#include "run/atomic_file.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis {

/// LAS 1.4 in millimetres: in UTM if there is a georeference, and else in a local system.
void write_las(const Cloud& cloud, const std::optional<Georeference>& georeference, std::string_view software,
               AtomicFile& file);

}  // namespace tharsis
