#pragma once

#include "run/atomic_file.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis {

/// False for PCD. Throws std::invalid_argument for a name that is neither.
bool names_ply(const std::filesystem::path& cloud);

/// Throws OutputError if a file is there that `write_cloud` did not write, such as a scan of the input.
void refuse_foreign_cloud(const std::filesystem::path& path);

void write_cloud(const Cloud& cloud, AtomicFile& file);

}  // namespace tharsis
