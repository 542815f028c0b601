#include "surfel/local_map.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace tharsis {
namespace {

/// Without a keyframe limit, a cell lasts until the sensor has gone this far without seeing it.
constexpr double kMemoryM = 100.0;

}  // namespace

LocalMap::LocalMap(const Options::Map& map, const Options::Surfels& surfels)
    : rules_(surfels), keyframe_limit_(map.keyframes), levels_(levels_of(map)) {
  if (map.storage == Storage::kGrid) index_.emplace<Indexed<Grid>>();
  if (map.storage == Storage::kBlockGrid) index_.emplace<Indexed<BlockGrid>>();
  clear();
}

void LocalMap::reserve() {
  constexpr std::size_t kReservedCells = 400'000;
  reserve_large(keys_, kReservedCells);
  reserve_large(cells_, kReservedCells);
  reserve_large(surfels_, kReservedCells);
  if (auto* index = std::get_if<Indexed<BlockGrid>>(&index_)) {
    index->cells.reserve();
    index->sums.reserve();
  }
}

void LocalMap::clear() {
  std::visit(
      [](auto& index) {
        index.cells.clear();
        index.sums.clear();
      },
      index_);
  keys_.assign(1, {});
  cells_.assign(1, {});
  surfels_.assign(1, {});
  queues_.assign(1, {});
  surfel_keys_.assign(1, {});
  surfel_cells_.assign(1, {});
  surfel_counts_ = {};
  free_cells_.clear();
  free_surfels_.clear();
  keyframes_.clear();
  inserted_ = 0;
  travelled_m_ = 0;
  next_to_check_ = 0;
}

void LocalMap::link(const LookUps& look_ups, Correspondence* links) const {
  std::array<std::uint32_t, kMostLookUps> missing;
  with_index([&]<class Layout>(const Indexed<Layout>& index) {
    look_up<Layout>(index.cells, look_ups, links, missing.data());
  });
}

// Level by level for a batch of rows at once.
void LocalMap::link_finest(const Four* places, std::span<std::uint32_t> rows, Correspondence* links) const {
  with_index([&]<class Layout>(const Indexed<Layout>& index) {
    for (std::size_t first = 0; first < rows.size(); first += kMostLookUps) {
      std::span<std::uint32_t> left = rows.subspan(first, std::min(kMostLookUps, rows.size() - first));
      for (int levels_up = 0; !left.empty(); ++levels_up) {
        left = left.first(look_up<Layout>(index.cells, {places, left, levels_up}, links, left.data()));
        left = with_level_below(levels_.count - 1 - levels_up, places, left);
      }
    }
  });
}

void LocalMap::follow(const Eigen::Vector3d& sensor_position) {
  const double step_m = 2.0 * levels_.half_edge_m(levels_.count - 1);
  if ((sensor_position - origin_).lpNorm<Eigen::Infinity>() <= step_m) return;
  const Eigen::Vector3d steps = (sensor_position / step_m).array().round();
  origin_ = steps * step_m;
  // Cells keep their keys and their sums are relative to their centres, so moving the origin moves them all.
  for (int level = 0; level < levels_.count; ++level) {
    for (int axis = 0; axis < 3; ++axis) {
      origin_cells_[level][axis] =
          static_cast<int>(std::fmod(std::ldexp(steps[axis], levels_.count - level), CellKey::kWrap));
    }
  }
  if (keyframe_limit_ == 0) return;
  for (std::size_t i = 0; i < cells_.size(); ++i) {
    const int level = keys_[i].level();
    const float limit_m = levels_.half_side_m(level) + levels_.half_edge_m(level);
    if (cells_[i].moments.count() > 0 && centre_m(keys_[i]).lpNorm<Eigen::Infinity>() > limit_m) {
      erase_cell(static_cast<std::int32_t>(i));
    }
  }
}

void LocalMap::erase_cell(std::int32_t cell) {
  set_surfel(cell, {});
  std::visit([&](auto& index) { index.sums.erase(keys_[cell]); }, index_);
  cells_[cell] = {};
  if (keyframe_limit_ > 0) queues_[cell].clear();
  free_cells_.push_back(cell);
}

void LocalMap::set_surfel(std::int32_t cell, const Surfel& surfel) {
  std::int32_t& slot = cells_[cell].surfel;
  const bool valid = surfel.shape != Shape::kInvalid;
  if (slot == kNoCell) {
    if (!valid) return;
    if (free_surfels_.empty()) {
      free_surfels_.push_back(static_cast<std::int32_t>(surfels_.size()));
      surfels_.emplace_back();
      surfel_keys_.emplace_back();
      surfel_cells_.emplace_back();
    }
    slot = free_surfels_.back();
    free_surfels_.pop_back();
    surfel_keys_[slot] = keys_[cell];
    surfel_cells_[slot] = cell;
    ++surfel_counts_[keys_[cell].level()];
    std::visit([&](auto& index) { index.cells.insert(keys_[cell], slot); }, index_);
  }
  surfels_[slot] = surfel;
  surfels_[slot].level = static_cast<std::uint8_t>(keys_[cell].level());
  if (valid) return;
  std::visit([&](auto& index) { index.cells.erase(keys_[cell]); }, index_);
  --surfel_counts_[keys_[cell].level()];
  free_surfels_.push_back(std::exchange(slot, kNoCell));
}

// Every cell is checked five times in the memory's distance, a few with each keyframe.
void LocalMap::forget_unseen(double step_m) {
  // Tiny cells must be gone before their keys repeat.
  const double memory_m = std::min<double>(kMemoryM, levels_.finest_cell_m * BlockKeys::kWrapCells / 2);
  if (travelled_m_ < memory_m) return;
  const auto checks =
      static_cast<std::size_t>(std::min(5 * step_m / memory_m, 1.0) * static_cast<double>(cells_.size()));
  const auto cutoff_m = static_cast<float>(travelled_m_ - memory_m);
  for (std::size_t i = 0; i < checks; ++i) {
    if (++next_to_check_ >= cells_.size()) next_to_check_ = 0;
    const Cell& cell = cells_[next_to_check_];
    if (cell.seen_at_m < cutoff_m && cell.moments.count() > 0) erase_cell(static_cast<std::int32_t>(next_to_check_));
  }
}

}  // namespace tharsis
