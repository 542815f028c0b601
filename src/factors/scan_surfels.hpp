#pragma once

#include <Eigen/Core>
#include <array>

#include "base/columns.hpp"
#include "sensors/downsample_kernel.hpp"
#include "surfel/surfel.hpp"

namespace tharsis {

/// The surfels of a scan that are registered. By default each is one point.
class ScanSurfels {
 public:
  /// The first fields are those of `PointColumns`.
  static constexpr int kLevel = kPointTime + 1;
  /// The share of a map surfel's spread that this one's mean has.
  static constexpr int kSpreadShare = kLevel + 1;
  using Table = Columns<kSpreadShare + 1>;

  /// Beyond a solid surfel's, more points average no more of the spread away.
  static float spread_share(float count) { return 1.F / kSolidPoints + 1 / count; }

  std::size_t size() const { return table_.size(); }
  const Table& table() const { return table_; }
  Table& table() { return table_; }
  Eigen::Vector3f mean(std::size_t row) const { return {table_[0][row], table_[1][row], table_[2][row]}; }
  int level(std::size_t row) const { return static_cast<int>(table_[kLevel][row]); }

  void clear() { table_.resize(0); }
  void add(const Eigen::Vector3f& mean, int level, float count, float time_s = 0) {
    const std::array<float, 6> values = {mean.x(),           mean.y(), mean.z(), time_s, static_cast<float>(level),
                                         spread_share(count)};
    table_.resize(size() + 1);
    table_.set<6>(size() - 1, 0, values.data());
  }
  void set_mean(std::size_t row, const Eigen::Vector3f& mean) { table_.set<3>(row, 0, mean.data()); }

  /// Becomes at most `count` of `source`, evenly spread, each as sure as a single point.
  void sample(const ScanSurfels& source, std::size_t count) {
    clear();
    count = std::min(count, source.size());
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t row = i * source.size() / count;
      add(source.mean(row), source.level(row), 1);
    }
  }

 private:
  Table table_;
};

}  // namespace tharsis
