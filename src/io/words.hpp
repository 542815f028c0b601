#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tharsis::io {

inline bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }
inline bool is_blank(char letter) { return letter == ' ' || (letter >= '\t' && letter <= '\r'); }

std::string lower_case(std::string_view text);
std::string_view trimmed(std::string_view text);
/// Whether any of the parts is in the text.
bool mentions(std::string_view text, std::initializer_list<std::string_view> parts);

/// Each takes its piece off the front of `text`.
std::string_view take_line(std::string_view& text);
std::string_view take_word(std::string_view& text);
std::string_view take_digits(std::string_view& text);

std::vector<std::string_view> split_words(std::string_view text);

/// Each accepts only text that is a number as a whole.
std::optional<double> parse_number(std::string_view text);
std::optional<std::uint64_t> parse_count(std::string_view text);

/// A decimal number times ten to the `power`, without passing through a double. Nothing beyond `kMaxStampNs`.
std::optional<std::int64_t> parse_scaled(std::string_view text, int power);

/// Takes "2011-09-26 13:08:24" off the front, with any single separators or none, as nanoseconds since 1970 in UTC.
std::optional<std::int64_t> take_date(std::string_view& text);

/// Seconds, an epoch time in ms, µs or ns, or a date with a time, as nanoseconds.
std::optional<std::int64_t> parse_stamp(std::string_view text);

/// Seconds with three decimals.
std::string stamp_text(std::int64_t stamp_ns);

}  // namespace tharsis::io
