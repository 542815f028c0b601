#pragma once

#include <cstdint>
#include <vector>

#include "geometry/sweep_motion.hpp"
#include "scan/thin_kernel.hpp"
#include "surfel/cell_index.hpp"
#include "surfel/levels.hpp"
#include "surfel/moments.hpp"
#include "tharsis/options.hpp"

namespace tharsis {

Levels levels_of(const Options::Map& options);

struct Bin {
  Moments moments;
  BinKey key;
  /// The bin one level up that holds this one's mean, once `add_coarser_levels` has run.
  std::int32_t parent = kNoCell;

  Eigen::Vector3i centre() const { return {key.coordinate(0), key.coordinate(1), key.coordinate(2)}; }
};

struct Binning {
  /// Cells are split between this many equal parts of the sweep, so that a surfel's points are near in time.
  int parts = 1;
  /// Takes one point in this many.
  int stride = 1;
  int finest_level = 0;
};

/// One scan's points, summed per cell. Bins come in the order of their first points.
class Bins {
 public:
  explicit Bins(const Levels& levels) : levels_(levels) {}

  /// Puts each point, moved by `motion`, into the finest level whose cube holds it.
  void fill(const PointColumns& points, const SweepMotion& motion, const Binning& binning = {});
  /// Adds each bin to its parent, so that every level holds all the points inside its cube.
  void add_coarser_levels();

  const Levels& levels() const { return levels_; }
  const std::vector<Bin>& all() const { return bins_; }
  Eigen::Vector3f mean(const Bin& bin) const {
    return bin.centre().cast<float>() * levels_.half_edge_m(bin.key.level()) + bin.moments.mean();
  }

 private:
  std::int32_t find_or_add(std::uint32_t key);

  Levels levels_;
  std::vector<Bin> bins_;
  tsl::robin_map<std::uint32_t, std::int32_t, KeyHash> index_;
};

}  // namespace tharsis
