#include "io/table.hpp"

#include <algorithm>
#include <cmath>

#include "io/limits.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

std::string_view unquoted(std::string_view cell) {
  cell = trimmed(cell);
  const bool is_quoted = cell.size() >= 2 && cell.front() == '"' && cell.back() == '"';
  return is_quoted ? trimmed(cell.substr(1, cell.size() - 2)) : cell;
}

char separator_of(std::string_view text) {
  if (text.find(';') != std::string_view::npos) return ';';
  if (text.find('|') != std::string_view::npos) return '|';
  // A comma between digits, in a row that has tabs, is a decimal comma.
  const bool has_tabs = text.find('\t') != std::string_view::npos;
  if (has_tabs && text.find(",\t") == std::string_view::npos) return '\t';
  return text.find(',') != std::string_view::npos ? ',' : ' ';
}

}  // namespace

void Table::split(std::string_view text) {
  cells_.clear();
  const char separator = separator_of(text);
  const bool is_date = text.size() > 10 && text[4] == '-' && parse_stamp(text);
  if (is_date) {
    cells_.emplace_back(text);
  } else if (separator == ' ') {
    for (const std::string_view word : split_words(text)) cells_.emplace_back(unquoted(word));
  } else {
    for (std::size_t start = 0; start <= text.size();) {
      const std::size_t end = std::min(text.find(separator, start), text.size());
      std::string& cell = cells_.emplace_back(unquoted(text.substr(start, end - start)));
      if (std::count(cell.begin(), cell.end(), ',') == 1 && cell.find('.') == std::string::npos) {
        cell[cell.find(',')] = '.';
      }
      start = end + 1;
    }
  }
  // Spreadsheets leave empty cells around a table.
  const auto is_filled = [](const std::string& cell) { return !cell.empty(); };
  cells_.erase(std::find_if(cells_.rbegin(), cells_.rend(), is_filled).base(), cells_.end());
  cells_.erase(cells_.begin(), std::find_if(cells_.begin(), cells_.end(), is_filled));
  check_limit(cells_.size(), kMaxNames, "a row", "cells");
}

// A first row with a slip in it must fail, not pass for a heading.
bool Table::is_heading() const {
  const auto looks_numeric = [](const std::string& cell) {
    const std::size_t first = cell.find_first_not_of("+-.");
    return (first != std::string::npos && is_digit(cell[first])) || parse_number(cell);
  };
  const auto numbers = std::count_if(cells_.begin(), cells_.end(), looks_numeric);
  return !looks_numeric(cells_[0]) && (numbers <= 3 || 2 * numbers <= std::ssize(cells_));
}

bool Table::next_row() {
  constexpr std::size_t kHeadingsKept = 8;
  while (lines_.next(text_)) {
    std::string_view text = trimmed(text_);
    const bool is_comment = text.starts_with('#') || text.starts_with('%') || text.starts_with("\"#");
    if (is_comment && has_rows_) continue;
    if (is_comment && text[0] != '"') text.remove_prefix(1);
    split(is_comment ? text : trimmed(text.substr(0, text.find(" #"))));
    if (cells_.empty()) continue;
    if (!has_rows_ && (is_comment || is_heading())) {
      if (headings_.size() == kHeadingsKept) headings_.erase(headings_.begin());
      headings_.push_back(cells_);
      continue;
    }
    for (const auto& heading : std::exchange(headings_, {})) {
      if (heading.size() == cells_.size()) header_ = heading;
    }
    has_rows_ = true;
    // Joined files repeat their header.
    if (cells_ != header_ || !is_heading()) return true;
  }
  return false;
}

void Table::expect_columns(std::size_t count, std::string_view meaning) const {
  if (columns() != count) fail("line {}: {} values where {} should be ({})", line(), columns(), count, meaning);
}

double Table::number(std::size_t column) const {
  const auto value = parse_number(cells_[column]);
  if (!value) fail("line {}: {} is not a number", line(), excerpt(cells_[column]));
  return *value;
}

double Table::finite_number(std::size_t column) const {
  const double value = number(column);
  if (!std::isfinite(value)) fail("line {}: {} is not a finite number", line(), excerpt(cells_[column]));
  return value;
}

std::int64_t Table::stamp_ns(std::size_t column) const {
  const auto stamp = parse_stamp(cells_[column]);
  if (!stamp) fail("line {}: {} is not a time in seconds", line(), excerpt(cells_[column]));
  return *stamp;
}

}  // namespace tharsis::io
