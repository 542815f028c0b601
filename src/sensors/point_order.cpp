#include "sensors/point_order.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>
#include <vector>

namespace tharsis {
namespace {

constexpr int kDigitBits = 11;
constexpr std::uint32_t kDigits = 1U << kDigitBits;

using Rows = std::vector<std::uint32_t>;

/// One pass of a radix sort.
void sort_by_digit(const Rows& keys, int shift, const Rows& rows, Rows& sorted) {
  std::array<std::uint32_t, kDigits> starts{};
  for (const std::uint32_t key : keys) ++starts[key >> shift & (kDigits - 1)];
  std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), 0U);
  for (const std::uint32_t row : rows) sorted[starts[keys[row] >> shift & (kDigits - 1)]++] = row;
}

}  // namespace

void sort_by_azimuth(const PointColumns& points, PointColumns& sorted) {
  thread_local std::array<Rows, 3> memory;
  for (Rows& rows : memory) rows.resize(points.size());
  auto& [keys, rows, halfway] = memory;
  const float* x = points[0];
  const float* y = points[1];
  const float* z = points[2];
  const std::size_t size = points.size();
  for (std::size_t i = 0; i < size; ++i) {
    const auto sector = static_cast<int>(share_of_turn(x[i], y[i]) * (kDigits - 1));
    keys[i] = sector << kDigitBits | std::bit_cast<std::uint32_t>(x[i] + z[i]) * kKeyFactorX >> (32 - kDigitBits);
  }
  std::iota(rows.begin(), rows.end(), 0U);
  sort_by_digit(keys, 0, rows, halfway);
  sort_by_digit(keys, kDigitBits, halfway, rows);

  const auto same_key = [&keys = keys](std::uint32_t a, std::uint32_t b) { return keys[a] == keys[b]; };
  const auto values = [&](std::uint32_t row) { return std::array{x[row], y[row], z[row], points[kPointTime][row]}; };
  for (auto tie = rows.begin(); (tie = std::adjacent_find(tie, rows.end(), same_key)) != rows.end();) {
    const auto end = std::find_if(tie, rows.end(), [&](std::uint32_t row) { return !same_key(row, *tie); });
    std::ranges::sort(tie, end, {}, values);
    tie = end;
  }

  sorted.resize(size);
  for (int field = 0; field <= kPointTime; ++field) {
    std::ranges::transform(rows, sorted[field], [column = points[field]](std::uint32_t row) { return column[row]; });
  }
}

}  // namespace tharsis
