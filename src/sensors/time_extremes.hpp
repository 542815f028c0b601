#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <optional>
#include <span>

#include "tharsis/scan.hpp"

namespace tharsis {

/// The least and the greatest value that is not NaN, at the speed of memory. Infinite and crossed if there is none.
template <class Number>
std::array<Number, 2> extremes(std::span<const Number> values) {
  // Compilers do not vectorise a plain minimum, for the sake of NaN.
  using Lanes [[gnu::vector_size(16)]] = Number;
  constexpr std::size_t kLanes = sizeof(Lanes) / sizeof(Number);
  constexpr Number kInfinity = std::numeric_limits<Number>::infinity();
  Lanes low = Lanes{} + kInfinity;
  Lanes high = -low;
  Lanes next_low = low;
  Lanes next_high = high;
  for (; values.size() >= 2 * kLanes; values = values.subspan(2 * kLanes)) {
    Lanes block;
    Lanes next;
    std::memcpy(&block, values.data(), sizeof(Lanes));
    std::memcpy(&next, values.data() + kLanes, sizeof(Lanes));
    low = block < low ? block : low;
    high = block > high ? block : high;
    next_low = next < next_low ? next : next_low;
    next_high = next > next_high ? next : next_high;
  }
  std::array ends = {kInfinity, -kInfinity};
  for (std::size_t i = 0; i < kLanes; ++i) {
    ends = {std::min<Number>({ends[0], low[i], next_low[i]}), std::max<Number>({ends[1], high[i], next_high[i]})};
  }
  for (const Number value : values) ends = {std::min(ends[0], value), std::max(ends[1], value)};
  return ends;
}

/// A return with the earliest of `times`, and one with the latest. Nothing if either is infinite, or belongs only to
/// missed returns. It mostly looks at just a few points, since times rise.
template <class Number>
std::optional<std::array<std::size_t, 2>> extreme_returns(const ScanView& scan, std::span<const Number> times) {
  const std::array<Number, 2> ends = extremes(times);
  if (!std::isfinite(ends[0]) || !std::isfinite(ends[1])) return std::nullopt;
  const auto shows = [&](std::size_t i, Number time) {
    return times[i] == time && std::isnormal(scan.point(i).squaredNorm());
  };
  std::size_t first = 0;
  while (first < times.size() && !shows(first, ends[0])) ++first;
  if (first == times.size()) return std::nullopt;
  std::size_t last = times.size() - 1;
  while (last > 0 && !shows(last, ends[1])) --last;
  return shows(last, ends[1]) ? std::optional(std::array{first, last}) : std::nullopt;
}

}  // namespace tharsis
