#pragma once

#include "run/atomic_file.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis {

/// The two files of a map for Nav2's map server. Every failure to write is an OutputError.
class GridFiles {
 public:
  /// Throws std::invalid_argument unless the path names a YAML file.
  explicit GridFiles(const std::filesystem::path& path);

  /// Throws OutputError if either would replace a file that Tharsis did not write.
  void refuse_foreign() const;
  void write(const OccupancyGrid& grid);
  void commit();

 private:
  AtomicFile image_;
  AtomicFile description_;
};

}  // namespace tharsis
