#include "sensors/point_order.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>
#include <vector>

namespace tharsis {
namespace {

constexpr int kDigitBits = 10;
constexpr std::uint32_t kDigits = 1U << kDigitBits;

/// Moves the borders between the keys off the round parts of a sweep, where whole columns of a spinning sensor lie. The
/// rounding of their times would else decide the order.
constexpr float kBorderShift = 0.29F / (kDigits - 1);

/// A point's key above its row.
using Entries = std::vector<std::uint64_t>;
using Starts = std::array<std::uint32_t, kDigits>;

/// One pass of a radix sort. `starts` comes with the count of each digit.
void sort_by_digit(const Entries& entries, int shift, Starts& starts, Entries& sorted) {
  std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), 0U);
  for (const std::uint64_t entry : entries) sorted[starts[entry >> shift & (kDigits - 1)]++] = entry;
}

}  // namespace

void sort_along_sweep(const PointColumns& points, const TimeSpan& span, PointColumns& sorted) {
  thread_local std::array<Entries, 2> memory;
  const std::size_t size = points.size();
  for (Entries& entries : memory) entries.resize(size);
  Entries& entries = memory[0];
  const float* x = points[0];
  const float* y = points[1];
  const float* z = points[2];
  const float* times_s = points[kPointTime];
  const auto make_entries = [=, entry = entries.data()](const auto& share_of) {
    for (std::size_t i = 0; i < size; ++i) {
      const auto part = static_cast<int>(share_of(i) * (kDigits - 1));
      const auto bits = std::bit_cast<std::uint32_t>(x[i] + z[i]);
      const std::uint32_t key = part << kDigitBits | ((bits ^ bits >> kDigitBits) & (kDigits - 1));
      entry[i] = std::uint64_t{key} << 32 | i;
    }
  };
  if (span.last_s > span.first_s) {
    const float per_s = 1 / (span.last_s - span.first_s);
    make_entries([=, first_s = span.first_s](std::size_t i) { return (times_s[i] - first_s) * per_s + kBorderShift; });
  } else {
    make_entries([=](std::size_t i) { return share_of_turn(x[i], y[i]); });
  }
  Starts low{};
  Starts high{};
  for (const std::uint64_t entry : entries) {
    ++low[entry >> 32 & (kDigits - 1)];
    ++high[entry >> (32 + kDigitBits)];
  }
  sort_by_digit(entries, 32, low, memory[1]);
  sort_by_digit(memory[1], 32 + kDigitBits, high, entries);

  const auto same_key = [](std::uint64_t a, std::uint64_t b) { return (a ^ b) >> 32 == 0; };
  const auto values = [&](std::uint32_t row) { return std::array{x[row], y[row], z[row], times_s[row]}; };
  for (auto tie = entries.begin(); (tie = std::adjacent_find(tie, entries.end(), same_key)) != entries.end();) {
    const auto end = std::find_if(tie, entries.end(), [&](std::uint64_t entry) { return !same_key(entry, *tie); });
    std::ranges::sort(tie, end, {}, values);
    tie = end;
  }

  sorted.resize(size);
  for (std::size_t i = 0; i < size; ++i) sorted.set<4>(i, 0, values(static_cast<std::uint32_t>(entries[i])).data());
}

}  // namespace tharsis
