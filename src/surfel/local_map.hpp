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

  /// Links each row to the valid surfel at its place, or to `kNoCell`.
  void link(const LookUps& look_ups, Correspondence* links) const;
  /// The same with the finest valid surfel from the place's level up, for any number of rows. Overwrites `rows`.
  void link_finest(const Four* places, std::span<std::uint32_t> rows, Correspondence* links) const;
  /// How far deskewing has moved the points of a surfel from the middles of their sweeps, on average and with its sign.
  float skew_m(std::int32_t surfel) const { return cells_[surfel_cells_[surfel]].moments.mean_time_s(); }

  /// Calls `use(centre, cell)` for each valid surfel of a level in the cells around a position.
  template <class Index, class Use>
  void for_each_neighbour(const Index& index, int level, Four position, const Use& use) const {
    using Layout = typename Index::Layout;
    const FourInts own = Layout::cell_of(position * (1 / levels_.half_edge_m(level)));
    if constexpr (std::is_same_v<Layout, BlockGrid>) {
      std::array<std::pair<int, std::int32_t>, Layout::kCandidates> found;
      const std::span around(found.data(), index.cells.find_around(key_of(level, own), found));
      for (const auto& [i, cell] : around) use(own + Layout::candidate(i), cell);
    } else {
      for (int i = 0; i < Layout::kCandidates; ++i) {
        const FourInts centre = own + Layout::candidate(i);
        if (const std::int32_t cell = index.cells.find(key_of(level, centre)); cell != kNoCell) use(centre, cell);
      }
    }
  }

  /// Calls `use(surfel, mean)` for each valid surfel of these levels, with the mean relative to the origin.
  template <class Use>
  void for_each_surfel(const Use& use, int finest_level = 0, int coarsest_level = kMostLevels) const {
    for (std::size_t i = 0; i < surfels_.size(); ++i) {
      const CellKey key = surfel_keys_[i];
      if (key.level() < finest_level || key.level() > coarsest_level || surfels_[i].shape == Shape::kInvalid) continue;
      use(surfels_[i], Eigen::Vector3f(centre_m(key) + surfels_[i].mean));
    }
  }
  /// The number of valid surfels on each level.
  std::span<const int> surfel_counts() const { return std::span(surfel_counts_).first(levels_.count); }

 private:
  /// The combination of all keyframes in a cell, in one cache line.
  struct alignas(64) Cell {
    /// Once it has settled, only those of the points that may replace its surfel.
    Moments moments;
    /// The distance travelled when it was last seen.
    float seen_at_m = 0;
    std::int32_t surfel = kNoCell;
    /// The count when the surfel will next be computed, and when it last was.
    float due_count = 0;
    std::uint16_t shaped_count = 0;
    /// It has no solid surfel, so the next level needs all of its points.
    bool climbs = true;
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
  /// Links the rows to what the index holds. Lists those for which it holds nothing, and returns their number.
  template <class Layout>
  std::size_t look_up(const typename Layout::Index& index, const LookUps& look_ups, Correspondence* links,
                      std::uint32_t* missing) const;
  void erase_cell(std::int32_t cell);
  void set_surfel(std::int32_t cell, const Surfel& surfel);
  void forget_unseen(double step_m);

  // In map_update.cpp.
  void find_or_add_cells(Batch& batch);
  void add_points(Batch& batch);
  void queue_points(const Batch& batch, const Eigen::Vector3f& sensor);
  double share_in_met() const;
  void remove_oldest_keyframe();
  Four view_of(std::int32_t cell, Four sensor) const;
  void reshape(std::span<const std::int32_t> cells, const Pose& sensor);

  Options::Surfels rules_;
  std::size_t keyframe_limit_;
  Levels levels_;
  std::variant<Indexed<Lattice>, Indexed<Grid>, Indexed<BlockGrid>> index_;

  Eigen::Vector3d origin_ = Eigen::Vector3d::Zero();
  std::array<FourInts, kMostLevels> origin_cells_{};

  // One entry per cell in each. A free cell has no points.
  LargeArray<CellKey> keys_;
  LargeArray<Cell> cells_;
  /// Oldest first. Kept only with a keyframe limit: without one, nothing is ever taken out of the combination.
  std::vector<std::vector<QueueEntry>> queues_;
  std::vector<std::int32_t> free_cells_;

  // One entry per surfel in each. A free one is invalid.
  LargeArray<Surfel> surfels_;
  std::vector<CellKey> surfel_keys_;
  std::vector<std::int32_t> surfel_cells_;
  std::vector<std::int32_t> free_surfels_;
  std::array<int, kMostLevels> surfel_counts_{};

  /// The cells of each keyframe, oldest first.
  std::deque<std::vector<std::int32_t>> keyframes_;
  std::int64_t inserted_ = 0;
  Eigen::Vector3d last_position_ = Eigen::Vector3d::Zero();
  double travelled_m_ = 0;
  std::size_t next_to_check_ = 0;

  /// Of the keyframe that is being inserted: a sample of its points' cells, each with its count once that point was in.
  std::vector<std::pair<std::int32_t, float>> met_;
  std::vector<std::int32_t> changed_;
  Shaper shaper_;
};

template <class Layout>
std::size_t LocalMap::look_up(const typename Layout::Index& index, const LookUps& look_ups, Correspondence* links,
                              std::uint32_t* missing) const {
  std::size_t count = 0;
  // Without a branch on what is found, which would be a coin toss.
  const auto note = [&count, links, missing, rows = look_ups.rows.data()](std::size_t i, std::int32_t cell) {
    const std::uint32_t row = rows[i];
    links[row].surfel = cell;
    missing[count] = row;
    count += static_cast<std::size_t>(cell == kNoCell);
  };
  if constexpr (std::is_same_v<Layout, BlockGrid>) {
    BlockKeys keys;
    key_voxels(look_ups, levels_.finest_cell_m, origin_cells_[0] / 2, keys, links);
    index.find_all(keys, look_ups.rows.size(), note);
  } else {
    for (std::size_t i = 0; i < look_ups.rows.size(); ++i) {
      const Four place = look_ups.places[look_ups.rows[i]];
      const int level = static_cast<int>(place[3]) + look_ups.levels_up;
      const FourInts centre = Layout::cell_of(place / levels_.half_edge_m(level));
      links[look_ups.rows[i]] = std::bit_cast<Correspondence>(four_of(centre) * levels_.half_edge_m(level));
      note(i, index.find(key_of(level, centre)));
    }
  }
  return count;
}

}  // namespace tharsis
