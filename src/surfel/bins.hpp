#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "geometry/sweep_motion.hpp"
#include "sensors/downsample_kernel.hpp"
#include "surfel/levels.hpp"
#include "surfel/moments.hpp"
#include "tharsis/options.hpp"

namespace tharsis {

Levels levels_of(const Options::Map& options);

inline constexpr std::int32_t kNoBin = -1;

struct alignas(64) Bin {
  Moments moments;
  BinKey key;
  /// The bin one level up that holds this one's mean, once `add_coarser_levels` has run.
  std::int32_t parent = kNoBin;

  FourInts centre() const { return FourInts{key.coordinate(0), key.coordinate(1), key.coordinate(2)}; }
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
  std::span<const Bin> all() const { return {bins_.data(), size_}; }
  /// The index of a key's bin, or `kNoBin`.
  std::int32_t find(std::uint32_t key) const { return slots_.empty() ? kNoBin : slots_[slot_of(key)].bin; }
  Eigen::Vector3f mean(const Bin& bin) const {
    return three_of(four_of(bin.centre()) * levels_.half_edge_m(bin.key.level())) + bin.moments.mean();
  }

 private:
  /// A free one has all bits set.
  struct Slot {
    std::uint32_t key = BinKey::kOutside;
    std::int32_t bin = kNoBin;
  };

  void make_room(std::size_t more);
  Bin& find_or_add(std::uint32_t key);
  /// The key's slot, or the free one where it would go.
  std::size_t slot_of(std::uint32_t key) const {
    std::size_t slot = key * 0x9E3779B1U >> shift_;
    // Zero if the slot is this key's or free: one branch that is rarely taken, instead of two that often are.
    while (std::min(slots_[slot].key ^ key, ~slots_[slot].key) != 0) slot = (slot + 1) & (slots_.size() - 1);
    return slot;
  }

  Levels levels_;
  /// The first `size_` are in use.
  std::vector<Bin> bins_;
  std::size_t size_ = 0;
  /// Open addressing, kept sparse. Every other point opens a new bin, so a general hash map's branch on that is a
  /// coin toss; this one has none.
  std::vector<Slot> slots_;
  unsigned shift_ = 0;
  /// The bins of each level.
  std::array<std::vector<std::int32_t>, kMostLevels> by_level_;
};

}  // namespace tharsis
