#pragma once

#include "run/atomic_file.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis {

enum class CloudFormat { kPly, kPcd, kLas };

/// By the name's ending. Throws std::invalid_argument for any other.
CloudFormat format_of(const std::filesystem::path& cloud);

/// Throws OutputError if a file is there that `write_cloud` did not write, such as a scan of the input.
void refuse_foreign_cloud(const std::filesystem::path& path);

/// Only LAS can say where on the Earth the points are. The georeference is of their own frame.
void write_cloud(const Cloud& cloud, const std::optional<Georeference>& georeference, AtomicFile& file);

}  // namespace tharsis
