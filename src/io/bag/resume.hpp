#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "io/input_file.hpp"

namespace tharsis::io {

/// Finds the next record after damage: the first position from `from` to before `to` at which `starts_record(bytes,
/// position)` holds. It is shown 2 kB from there on, or all that the file has. Leaves the file anywhere.
template <class Predicate>
std::optional<std::uint64_t> find_record(InputFile& file, std::uint64_t from, std::uint64_t to,
                                         const Predicate& starts_record) {
  constexpr std::uint64_t kStepBytes = 1 << 16;
  constexpr std::size_t kShownBytes = 2048;
  Buffer buffer;
  for (; from < to && !file.packed(); from += kStepBytes) {
    file.seek(from);
    const std::string_view window = file.read(kStepBytes + kShownBytes, buffer);
    for (std::uint64_t i = 0; i < std::min({kStepBytes, to - from, std::uint64_t{window.size()}}); ++i) {
      if (starts_record(window.substr(i, kShownBytes), from + i)) return from + i;
    }
  }
  return std::nullopt;
}

}  // namespace tharsis::io
