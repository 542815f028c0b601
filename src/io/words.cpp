#include "io/words.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cmath>

#include "io/limits.hpp"

namespace tharsis::io {
namespace {

template <class Number>
std::optional<Number> parse_whole(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  Number value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

template <bool (*kTest)(char), bool kOutcome = true>
std::string_view take_while(std::string_view& text) {
  std::size_t size = 0;
  while (size < text.size() && kTest(text[size]) == kOutcome) ++size;
  const std::string_view taken = text.substr(0, size);
  text.remove_prefix(size);
  return taken;
}

}  // namespace

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

std::string_view trimmed(std::string_view text) {
  take_while<is_blank>(text);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

bool mentions(std::string_view text, std::initializer_list<std::string_view> parts) {
  return std::any_of(parts.begin(), parts.end(), [&](auto part) { return text.find(part) != std::string_view::npos; });
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  return line;
}

std::string_view take_word(std::string_view& text) {
  take_while<is_blank>(text);
  return take_while<is_blank, false>(text);
}

std::string_view take_digits(std::string_view& text) { return take_while<is_digit>(text); }

std::vector<std::string_view> split_words(std::string_view text) {
  std::vector<std::string_view> words;
  for (auto word = take_word(text); !word.empty(); word = take_word(text)) words.push_back(word);
  return words;
}

std::optional<double> parse_number(std::string_view text) { return parse_whole<double>(text); }

std::optional<std::uint64_t> parse_count(std::string_view text) { return parse_whole<std::uint64_t>(text); }

std::optional<std::int64_t> parse_scaled(std::string_view text, int power) {
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  std::string digits(take_digits(text));
  auto whole_digits = static_cast<std::int64_t>(digits.size()) + power;
  if (text.starts_with('.')) {
    text.remove_prefix(1);
    digits += take_digits(text);
  }
  if (digits.empty()) return std::nullopt;
  if (!text.empty()) {
    const auto exponent = parse_whole<std::int8_t>(text.substr(1));
    if ((text[0] != 'e' && text[0] != 'E') || !exponent) return std::nullopt;
    whole_digits += *exponent;
  }

  const auto digit = [&digits](std::int64_t i) { return i >= 0 && i < std::ssize(digits) ? digits[i] - '0' : 0; };
  std::int64_t value = 0;
  for (std::int64_t i = 0; i < whole_digits; ++i) {
    if (value >= kMaxStampNs / 10) return std::nullopt;
    value = 10 * value + digit(i);
  }
  if (digit(whole_digits) >= 5) ++value;
  return negative ? -value : value;
}

std::optional<std::int64_t> take_date(std::string_view& text) {
  std::string_view rest = text;
  std::array<int, 6> parts{};
  for (std::size_t i = 0; i < parts.size(); ++i) {
    if (i > 0 && !rest.empty() && !is_digit(rest[0])) rest.remove_prefix(1);
    const std::size_t width = i == 0 ? 4 : 2;
    if (rest.size() < width || !std::all_of(rest.begin(), rest.begin() + width, is_digit)) return std::nullopt;
    for (const char digit : rest.substr(0, width)) parts[i] = 10 * parts[i] + (digit - '0');
    rest.remove_prefix(width);
  }
  const auto [year, month, day, hour, minute, second] = parts;
  const auto date = std::chrono::year(year) / month / day;
  if (year < 1970 || year > 2100 || !date.ok() || hour > 23 || minute > 59 || second > 60) return std::nullopt;
  text = rest;
  const std::int64_t days = std::chrono::sys_days(date).time_since_epoch().count();
  return (((days * 24 + hour) * 60 + minute) * 60 + second) * 1'000'000'000;
}

std::optional<std::int64_t> parse_stamp(std::string_view text) {
  if (const auto number = parse_number(text)) {
    const double size = std::abs(*number);
    return parse_scaled(text, size < 1e11 ? 9 : size < 1e14 ? 6 : size < 1e17 ? 3 : 0);
  }
  const auto date_ns = take_date(text);
  if (text.ends_with('Z')) text.remove_suffix(1);
  if (!date_ns || text.empty()) return date_ns;
  const bool is_fraction = text[0] == '.' && std::all_of(text.begin() + 1, text.end(), is_digit);
  const auto fraction_ns = is_fraction ? parse_scaled(text, 9) : std::nullopt;
  return fraction_ns ? std::optional(*date_ns + *fraction_ns) : std::nullopt;
}

std::string stamp_text(std::int64_t stamp_ns) { return fmt::format("{:.3f}", static_cast<double>(stamp_ns) / 1e9); }

}  // namespace tharsis::io
