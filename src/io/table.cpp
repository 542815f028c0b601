#include "io/table.hpp"

#include <algorithm>
#include <array>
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

/// What a spreadsheet leaves of a formula that has failed.
bool starts_with_formula_error(std::string_view text) {
  constexpr auto kErrors =
      std::to_array<std::string_view>({"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"});
  return std::ranges::any_of(kErrors, [text](std::string_view error) { return text.starts_with(error); });
}

/// From the first cell that is not empty to past the last.
std::pair<std::size_t, std::size_t> filled_range(const std::vector<std::string>& cells) {
  const auto is_filled = [](const std::string& cell) { return !cell.empty(); };
  return {std::find_if(cells.begin(), cells.end(), is_filled) - cells.begin(),
          cells.rend() - std::find_if(cells.rbegin(), cells.rend(), is_filled)};
}

}  // namespace

void Table::split(std::string_view line) {
  cells_.clear();
  std::string_view text = trimmed(line);
  char separator = separator_of(text);
  // Where tabs separate the cells, those at the ends stand for empty ones.
  if (separator == ' ' && text.find(' ') == std::string_view::npos && separator_of(line) == '\t') separator = '\t';
  if (separator == '\t') text = line;
  const std::string_view bare = trimmed(line);
  if (bare.size() > 10 && bare[4] == '-' && parse_stamp(bare)) {
    cells_.emplace_back(bare);
  } else if (separator == ' ') {
    for (auto word = take_word(text); !word.empty(); word = take_word(text)) cells_.emplace_back(unquoted(word));
  } else {
    for (std::size_t start = 0; start <= text.size();) {
      const std::size_t end = std::min(text.find(separator, start), text.size());
      std::string& cell = cells_.emplace_back(unquoted(text.substr(start, end - start)));
      if (separator != ',' && std::count(cell.begin(), cell.end(), ',') == 1 && cell.find('.') == std::string::npos) {
        cell[cell.find(',')] = '.';
      }
      start = end + 1;
    }
  }
  check_limit(cells_.size(), kMaxNames, "a row", "cells");
}

// A first row with a slip in it must fail, not pass for a heading.
bool Table::is_heading() const {
  const auto looks_numeric = [](const std::string& cell) {
    const std::size_t first = cell.find_first_not_of("+-.");
    return (first != std::string::npos && is_digit(cell[first])) || parse_number(cell);
  };
  const auto [first, end] = filled_range(cells_);
  // Where columns have no names, pandas numbers them.
  bool are_numbered = end - first > 2 || (first == 1 && end == 2);
  for (std::size_t i = first; i < end; ++i) are_numbered = are_numbered && cells_[i] == std::to_string(i - first);
  const std::size_t numbers = std::count_if(cells_.begin(), cells_.end(), looks_numeric);
  return are_numbered ||
         (!looks_numeric(cells_[first]) && !is_missing(first) && (numbers <= 3 || 2 * numbers <= end - first));
}

// Spreadsheets leave empty cells around a table, and only a header or the due width can tell those from values that are
// missing.
void Table::find_layout() {
  const auto [first, end] = filled_range(cells_);
  margin_ = first;
  width_ = end - first;
  for (const std::vector<std::string>& heading : std::exchange(headings_, {})) {
    const auto [heading_first, heading_end] = filled_range(heading);
    const bool is_aligned = heading_end >= end && heading_end <= cells_.size();
    if (!is_aligned && heading_end - heading_first != end - first) continue;
    margin_ = is_aligned ? std::min(first, heading_first) : first;
    width_ = (is_aligned ? heading_end : end) - margin_;
    header_.assign(heading.begin() + (heading_end - width_), heading.begin() + heading_end);
  }
  if (header_.empty() && std::ranges::count(widths_, cells_.size()) > 0) {
    margin_ = 0;
    width_ = cells_.size();
  }
  has_index_ = has_index_column();
  if (!has_index_) return;
  --width_;
  if (header_.empty()) due_index_ = parse_count(cells_[margin_]);
  if (!header_.empty()) header_.erase(header_.begin());
}

bool Table::has_index_column() const {
  const auto index = parse_count(cells_[margin_]);
  if (!index || std::ranges::count(widths_, width_ - 1) == 0) return false;
  // Beside a single column, it could be the whole part of a number with a decimal comma.
  if (header_.empty())
    return *index <= 1 && std::ranges::count(widths_, width_) == 0 && (width_ > 2 || !parse_count(cells_[margin_ + 1]));
  constexpr auto kNames =
      std::to_array<std::string_view>({"", "#", "index", "idx", "id", "n", "no", "row", "seq", "frame"});
  return std::ranges::count(kNames, name(0)) > 0 || name(0).starts_with("unnamed");
}

void Table::trim_row() {
  if (due_index_ && (margin_ >= cells_.size() || parse_count(cells_[margin_]) != (*due_index_)++)) {
    fail("line {}: {} values where {} should be, and the first column does not count the rows", line(), width_ + 1,
         width_);
  }
  const std::size_t left =
      std::min(std::min(margin_, filled_range(cells_).first) + (has_index_ ? 1 : 0), cells_.size());
  cells_.erase(cells_.begin(), cells_.begin() + static_cast<std::ptrdiff_t>(left));
  while (cells_.size() > width_ && cells_.back().empty()) cells_.pop_back();
}

// A cut within the last number shows only where a program has written as many decimals in every row.
bool Table::is_cut() {
  const std::string_view last = cells_.empty() ? "" : std::string_view(cells_.back());
  const std::size_t decimals = last.size() - std::min(last.find('.'), last.size());
  const bool is_short = width_ > 1 && rows_with_decimals_ >= 3 && decimals < decimals_;
  const bool has_rows = rows_with_decimals_ > 0;
  rows_with_decimals_ = std::exchange(decimals_, decimals) == decimals ? rows_with_decimals_ + 1 : 1;
  const bool is_broken = width_ > 1 && !last.empty() && mentions("-+eE", {last.substr(last.size() - 1)}) &&
                         last.find_first_not_of("0123456789.-+eE") == std::string_view::npos;
  return has_rows && !lines_.is_terminated() && (cells_.size() < width_ || is_short || is_broken);
}

bool Table::next_row() {
  constexpr std::size_t kHeadingsKept = 8;
  while (lines_.next(text_)) {
    std::string_view text = trimmed(text_);
    const bool is_comment =
        (text.starts_with('#') && !starts_with_formula_error(text)) || text.starts_with('%') || text.starts_with("\"#");
    if (is_comment && width_ > 0) continue;
    if (is_comment && text[0] != '"') text.remove_prefix(1);
    split(is_comment ? text : std::string_view(text_).substr(0, text_.find(" #")));
    if (std::ranges::all_of(cells_, &std::string::empty)) continue;
    if (width_ == 0 && (is_comment || is_heading())) {
      if (headings_.size() == kHeadingsKept) headings_.erase(headings_.begin());
      headings_.push_back(cells_);
      continue;
    }
    if (width_ == 0) find_layout();
    // Joined files repeat their header.
    const auto end = cells_.begin() + static_cast<std::ptrdiff_t>(filled_range(cells_).second);
    if (!header_.empty() && end - cells_.begin() >= std::ssize(header_) &&
        std::equal(header_.begin(), header_.end(), end - std::ssize(header_)) && is_heading())
      continue;
    if (due_index_ && !lines_.is_terminated()) due_index_.reset();
    trim_row();
    if (!is_cut()) return true;
    cut_line_ = line();
  }
  return false;
}

std::string Table::name(std::size_t column) const {
  const std::string cell = header_.empty() ? "" : lower_case(header_[column]);
  return std::string(trimmed(std::string_view(cell).substr(0, cell.find_first_of("[("))));
}

// `rostopic echo -p` has the bag's time first, and the header's stamp later.
bool Table::names_time(std::size_t column, bool has_earlier) const {
  const std::string word = name(column);
  return mentions(word, {"stamp"}) || (!has_earlier && (mentions(word, {"time"}) || word == "t" || word == "ns"));
}

std::string Table::cut_warning(const std::filesystem::path& path) const {
  return cut_line_ == 0
             ? ""
             : fmt::format("{}: leaving out line {}, the last, which is cut short", path.string(), cut_line_);
}

void Table::expect_columns(std::size_t count, std::string_view meaning) const {
  if (columns() != count) fail("line {}: {} values where {} should be ({})", line(), columns(), count, meaning);
}

// A header that names all values may have them in any order, and others between them.
std::vector<std::size_t> Table::arrange(std::span<const std::optional<std::size_t>> named,
                                        std::string_view meaning) const {
  if (std::ranges::count(named, std::optional<std::size_t>()) > 0) expect_columns(named.size(), meaning);
  std::vector<std::size_t> places;
  for (std::size_t i = 0; i < named.size(); ++i) {
    if (!named[i] && std::ranges::count(named, std::optional(i)) > 0) fail_for_header(i, meaning);
    places.push_back(named[i].value_or(i));
  }
  return places;
}

void Table::fail_for_header(std::size_t column, std::string_view meaning) const {
  fail("line {}: the header has {} in column {}, and does not name all columns; they should be {}", line(),
       excerpt(header_[column]), column + 1, meaning);
}

bool Table::is_missing(std::size_t column) const {
  const std::string& cell = cells_[column];
  if (cell.empty() || is_digit(cell.back())) return cell.empty();
  constexpr auto kWords = std::to_array<std::string_view>({"na", "n/a", "<na>", "null", "none"});
  return starts_with_formula_error(cell) || std::ranges::count(kWords, lower_case(cell)) > 0;
}

double Table::number(std::size_t column) const {
  const auto value = parse_number(cells_[column]);
  if (cells_[column].empty()) fail("line {}: column {} is empty", line(), column + 1);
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
