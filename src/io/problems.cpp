#include "io/problems.hpp"

#include <algorithm>

namespace tharsis::io {
namespace {

// The length of the printable character that starts `text`, or 0. Table 3-7 of the Unicode standard has the ranges.
std::size_t printable_length(std::string_view text) {
  const auto byte = [text](std::size_t i) { return i < text.size() ? static_cast<unsigned char>(text[i]) : 0; };
  const int lead = byte(0);
  if (lead < 0x80) return lead >= 0x20 && lead != 0x7F ? 1 : 0;
  if (lead < 0xC2 || lead > 0xF4) return 0;
  const int low = lead == 0xC2 || lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
  const int high = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
  if (byte(1) < low || byte(1) > high) return 0;
  const std::size_t length = lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : 4;
  for (std::size_t i = 2; i < length; ++i) {
    if ((byte(i) & 0xC0) != 0x80) return 0;
  }
  return length;
}

}  // namespace

std::string printable(std::string_view text) {
  std::string line;
  while (!text.empty()) {
    const std::size_t length = printable_length(text);
    line += length > 0 ? text.substr(0, length) : "?";
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return line;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t kLength = 40;
  return "'" + printable(text.substr(0, kLength)) + (text.size() > kLength ? "...'" : "'");
}

std::string listed(const std::vector<std::string>& items, std::size_t most) {
  std::string text;
  for (std::size_t i = 0; i < std::min(items.size(), most); ++i) {
    text += (i == 0 ? "" : i + 1 == items.size() ? " and " : ", ") + items[i];
  }
  return items.size() > most ? fmt::format("{} and {} more", text, items.size() - most) : text;
}

void fail_with(fmt::string_view format, fmt::format_args arguments) {
  throw InputError(printable(fmt::vformat(format, arguments)));
}

void check_limit(std::uint64_t count, std::uint64_t limit, std::string_view what, std::string_view unit) {
  if (count > limit) fail("{} has {} {}, over the limit of {}", what, count, unit, limit);
}

void Warnings::add(std::string_view text) {
  constexpr std::size_t kMost = 50;
  if (given_.size() > kMost || !given_.emplace(text).second) return;
  pending_.push_back(given_.size() > kMost ? "further warnings about the input are left out" : printable(text));
}

void Warnings::add(const std::vector<std::string>& texts) {
  for (const std::string& text : texts) add(text);
}

}  // namespace tharsis::io
