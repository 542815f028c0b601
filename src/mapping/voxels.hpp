#pragma once

#include <tsl/robin_map.h>

#include <Eigen/Core>
#include <cstdint>
#include <optional>
#include <vector>

namespace tharsis::mapping {

/// Coordinates are cut off at a billion cells.
inline Eigen::Vector3i voxel_of(const Eigen::Vector3f& point_in_cells) {
  Eigen::Vector3i voxel;
  for (int axis = 0; axis < 3; ++axis) {
    const float x = std::min(std::max(-1e9F, point_in_cells[axis]), 1e9F);
    voxel[axis] = static_cast<int>(x) - (x < static_cast<float>(static_cast<int>(x)) ? 1 : 0);
  }
  return voxel;
}

/// The voxel of twice the size that holds this one.
inline Eigen::Vector3i parent_of(const Eigen::Vector3i& voxel) {
  return {voxel.x() >> 1, voxel.y() >> 1, voxel.z() >> 1};
}

/// Values by voxel, kept in the order of their first use so that nothing depends on the hashing.
template <class Value>
class Voxels {
 public:
  struct Entry {
    Eigen::Vector3i voxel;
    Value value;
  };

  Value& operator[](const Eigen::Vector3i& voxel) {
    if (entries_.empty() || entries_[last_].voxel != voxel) last_ = index_of(voxel);
    return entries_[last_].value;
  }

  /// The voxel's place in `entries`, where it is added if it is new.
  std::uint32_t index_of(const Eigen::Vector3i& voxel) {
    const auto [found, is_new] = places_.try_emplace(voxel, static_cast<std::uint32_t>(entries_.size()));
    if (is_new) entries_.push_back({voxel, Value{}});
    return found->second;
  }

  Value& at(std::uint32_t index) { return entries_[index].value; }

  std::optional<std::uint32_t> find_index(const Eigen::Vector3i& voxel) const {
    const auto found = places_.find(voxel);
    return found == places_.end() ? std::nullopt : std::optional(found->second);
  }

  const Value* find(const Eigen::Vector3i& voxel) const {
    const std::optional<std::uint32_t> index = find_index(voxel);
    return index ? &entries_[*index].value : nullptr;
  }

  const std::vector<Entry>& entries() const { return entries_; }

  void reserve(std::size_t count) {
    places_.reserve(count);
    entries_.reserve(count);
  }

  void clear() {
    places_.clear();
    entries_.clear();
    last_ = 0;
  }

 private:
  struct Hash {
    std::size_t operator()(const Eigen::Vector3i& voxel) const {
      return (static_cast<std::uint64_t>(voxel.x()) * 0x9E3779B97F4A7C15U +
              static_cast<std::uint64_t>(voxel.y()) * 0xC2B2AE3D27D4EB4FU +
              static_cast<std::uint64_t>(voxel.z()) * 0x165667B19E3779F9U) >>
             32U;
    }
  };

  tsl::robin_map<Eigen::Vector3i, std::uint32_t, Hash> places_;
  std::vector<Entry> entries_;
  /// Neighbours in firing order mostly share a voxel.
  std::uint32_t last_ = 0;
};

}  // namespace tharsis::mapping
