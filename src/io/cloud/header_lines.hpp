#pragma once

#include <string_view>
#include <vector>

#include "io/limits.hpp"
#include "io/problems.hpp"
#include "io/words.hpp"

namespace tharsis::io {

/// The text lines at the start of a PCD or PLY file.
class HeaderLines {
 public:
  explicit HeaderLines(std::string_view bytes) : size_(bytes.size()), rest_(bytes) {
    if (rest_.starts_with("\xEF\xBB\xBF")) rest_.remove_prefix(3);
  }

  /// The words of the next line that has any. Fails if the file ends before the header's `last_line`.
  std::vector<std::string_view> next(std::string_view last_line) {
    while (!rest_.empty()) {
      const std::string_view line = take_line(rest_);
      ++number_;
      if (size_ - rest_.size() > kMaxHeaderBytes) fail("the header is over the limit of {} bytes", kMaxHeaderBytes);
      if (auto words = split_words(line); !words.empty()) return words;
    }
    fail("the header is cut short: it has no {} line", last_line);
  }

  std::uint64_t count(std::string_view word) const {
    const auto value = parse_count(word);
    if (!value) fail("line {}: {} is not a count", number_, excerpt(word));
    return *value;
  }

  std::size_t number() const { return number_; }
  std::string_view rest() const { return rest_; }

 private:
  std::size_t size_;
  std::string_view rest_;
  std::size_t number_ = 0;
};

}  // namespace tharsis::io
