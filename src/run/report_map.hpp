#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "tharsis/odometry.hpp"

namespace tharsis {

/// Merges local maps into a picture of the whole run, in a fixed 5 MB. When that is full, the finest level goes.
class ReportMap {
 public:
  static constexpr std::size_t kMaxSurfels = 200'000;

  struct Disc {
    Eigen::Vector3f position = Eigen::Vector3f::Zero();
    std::array<std::int8_t, 3> normal{};
    /// -1 marks a free slot.
    std::int8_t level = -1;
    /// What `merge` was given when the cell first appeared.
    std::uint32_t visit = 0;
  };

  void merge(const std::vector<MapSurfel>& surfels, std::uint32_t visit);

  /// The edge of a level's cells. The top level's grows once no finer one is left to drop.
  float cell_m(int level) const;
  int top_level() const { return top_level_; }

  template <class Use>
  void for_each(const Use& use) const {
    for (const Disc& disc : slots_) {
      if (disc.level >= 0) use(disc);
    }
  }

 private:
  Eigen::Array3i cell_of(const Disc& disc) const;
  void insert(const Disc& disc);
  void coarsen();

  /// A hash table with linear probing. A disc's position gives its key, which therefore takes no room.
  std::vector<Disc> slots_;
  std::size_t count_ = 0;
  float level_0_cell_m_ = 0;
  int finest_level_ = 0;
  int top_level_ = 0;
};

}  // namespace tharsis
