#pragma once

#include <cstdint>
#include <deque>
#include <variant>
#include <vector>

#include "geometry/pose.hpp"
#include "surfel/bins.hpp"
#include "surfel/key_kernel.hpp"
#include "surfel/shape_kernel.hpp"
#include "surfel/storage.hpp"
#include "tharsis/options.hpp"

namespace tharsis {

/// The surfels around the sensor. Its float positions are relative to `origin()`, which follows the sensor.
class LocalMap {
 public:
  template <class Storage>
  struct Indexed {
    using Layout = Storage;
    /// The valid surfels, which is all that registration looks at.
    typename Storage::Index cells;
    /// Every cell with a point. Most have too few for a surfel.
    typename Storage::Index sums;
  };

  LocalMap(const Options::Map& map, const Options::Surfels& surfels);

  /// Takes the memory for a long run now, since growing, or touching a page for the first time, would stall a scan.
  void reserve();
  void clear();
  /// Shifts by whole coarsest cells once the sensor is more than one of them from the origin.
  void follow(const Eigen::Vector3d& sensor_position);
  /// Adds a keyframe, whose `motion` is relative to the origin, at `finest_level` and up. Removes what has grown too
  /// old. `skew_m_s` is how fast the motion moves a typical point. Returns the keyframe's share in the surfels that it
  /// met, on average over its points.
  double insert(const PointColumns& points, const SweepMotion& motion, int finest_level = 0, float skew_m_s = 0);

  const Eigen::Vector3d& origin() const { return origin_; }
  const Levels& levels() const { return levels_; }
  std::size_t size() const { return cells_.size() - free_cells_.size() - 1; }
  bool limits_keyframes() const { return keyframe_limit_ > 0; }
  bool planes_slide() const { return rules_.planes_slide; }
  /// Since it was last cleared.
  std::size_t insertions() const { return inserted_; }
  /// Without a limit, all that were ever added.
  std::size_t keyframes() const { return keyframe_limit_ > 0 ? keyframes_.size() : inserted_; }
  Pose local(const Pose& T_odom_lidar) const { return {T_odom_lidar.rotation, T_odom_lidar.position - origin_}; }

  /// Calls `use` with the index of the storage in use, so that loops over look-ups are compiled for each.
  template <class Use>
  void with_index(const Use& use) const {
    std::visit(use, index_);
  }
  CellKey key_of(int level, FourInts centre) const { return {level, centre + origin_cells_[level]}; }
  /// Its mean is relative to the cell's centre.
  const Surfel& surfel(std::int32_t cell) const { return surfels_[cell]; }

  /// For up to `kMostLookUps` places, each a position and a level: the valid surfel there or `kNoCell`, and the centre
  /// of the cell. Reads and writes whole vectors.
  void find_all(const Four* places, std::size_t count, Four* centres, std::int32_t* surfels) const;

  /// The same for cells that have points: how far deskewing has moved those from the middles of their sweeps, on
  /// average and with its sign.
  void find_skews(const Four* places, std::size_t count, float* skews_m) const;

  /// Calls `use(centre, cell)` for each valid surfel of a level in the cells around a position.
  template <class Index, class Use>
  void for_each_neighbour(const Index& index, int level, Four position, const Use& use) const {
    using Layout = typename Index::Layout;
    const FourInts own = Layout::cell_of(position * (1 / levels_.half_edge_m(level)));
#pragma GCC unroll 27
    for (int i = 0; i < Layout::kCandidates; ++i) {
      const FourInts centre = own + Layout::candidate(i);
      if (const std::int32_t cell = index.cells.find(key_of(level, centre)); cell != kNoCell) use(centre, cell);
    }
  }

  /// Calls `use(surfel, mean)` for each valid surfel, with the mean relative to the origin.
  template <class Use>
  void for_each_surfel(const Use& use) const {
    for (std::size_t i = 0; i < surfels_.size(); ++i) {
      if (surfels_[i].shape == Shape::kInvalid) continue;
      use(surfels_[i], Eigen::Vector3f(centre_m(surfel_keys_[i]) + surfels_[i].mean));
    }
  }

 private:
  /// The combination of all keyframes in a cell, in one cache line.
  struct alignas(64) Cell {
    /// Once it has settled, only those of the points that may replace its surfel.
    Moments moments;
    /// The distance travelled when it was last seen.
    float seen_at_m = 0;
    std::int32_t surfel = kNoCell;
    /// The count when the surfel was last computed, and when it will be next.
    std::uint16_t shaped_count = 0;
    std::uint16_t due_count = 0;
    /// The low bits of the keyframe that saw it last, and that one's points.
    std::uint16_t keyframe = 0;
    std::uint16_t fresh_count = 0;
  };
  struct QueueEntry {
    Moments moments;
    Eigen::Vector3f view;
    std::int64_t keyframe = 0;
  };
  struct Batch;

  Eigen::Vector3f centre_m(CellKey key) const {
    return three_of(four_of(key.centre_from(origin_cells_[key.level()])) * levels_.half_edge_m(key.level()));
  }
  template <class Layout>
  void look_up(const typename Layout::Index& index, const Four* places, std::size_t count, Four* centres,
               std::int32_t* cells) const;
  void erase_cell(std::int32_t cell);
  void set_surfel(std::int32_t cell, const Surfel& surfel);
  void forget_unseen(double step_m);

  // In map_update.cpp.
  void find_or_add_cells(Batch& batch);
  void add_points(Batch& batch);
  void queue_points(const Batch& batch, const Eigen::Vector3f& sensor);
  void remove_oldest_keyframe();
  Four view_of(std::int32_t cell, Four sensor) const;
  void reshape(std::span<const std::int32_t> cells, const Pose& sensor);

  Options::Surfels rules_;
  std::size_t keyframe_limit_;
  Levels levels_;
  std::variant<Indexed<Lattice>, Indexed<Grid>, Indexed<BlockGrid>> index_;

  Eigen::Vector3d origin_ = Eigen::Vector3d::Zero();
  std::array<FourInts, 8> origin_cells_{};

  // One entry per cell in each. A free cell has no points.
  LargeArray<CellKey> keys_;
  LargeArray<Cell> cells_;
  /// Oldest first. Kept only with a keyframe limit: without one, nothing is ever taken out of the combination.
  std::vector<std::vector<QueueEntry>> queues_;
  std::vector<std::int32_t> free_cells_;

  // One entry per surfel in each. A free one is invalid.
  LargeArray<Surfel> surfels_;
  std::vector<CellKey> surfel_keys_;
  std::vector<std::int32_t> free_surfels_;

  /// The cells of each keyframe, oldest first.
  std::deque<std::vector<std::int32_t>> keyframes_;
  std::int64_t inserted_ = 0;
  Eigen::Vector3d last_position_ = Eigen::Vector3d::Zero();
  double travelled_m_ = 0;
  std::size_t next_to_check_ = 0;

  /// Of the keyframe that is being inserted: its points in cells that have a surfel, and those times their share there.
  float met_points_ = 0;
  float met_shares_ = 0;
  std::vector<std::int32_t> changed_;
  Shaper shaper_;
};

template <class Layout>
void LocalMap::look_up(const typename Layout::Index& index, const Four* places, std::size_t count, Four* centres,
                       std::int32_t* cells) const {
  if constexpr (std::is_same_v<Layout, BlockGrid>) {
    BlockKeys keys;
    key_voxels(places, count, levels_.finest_cell_m, origin_cells_[0] / 2, keys, centres);
    index.find_all(keys, count, cells);
  } else {
    for (std::size_t i = 0; i < count; ++i) {
      const int level = static_cast<int>(places[i][3]);
      const FourInts centre = Layout::cell_of(places[i] / levels_.half_edge_m(level));
      centres[i] = four_of(centre) * levels_.half_edge_m(level);
      cells[i] = index.find(key_of(level, centre));
    }
  }
}

}  // namespace tharsis
