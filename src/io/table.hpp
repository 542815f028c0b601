#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "io/text_file.hpp"

namespace tharsis::io {

/// Rows of numbers, separated by commas, semicolons, tabs or spaces. Blank rows and comments are passed over, and so
/// are titles and headers before the first row. Errors name the line but not the file.
class Table {
 public:
  /// A first column that counts the rows, as pandas writes it, is dropped if that leaves one of `widths`.
  explicit Table(const std::filesystem::path& path, std::vector<std::size_t> widths = {})
      : lines_(path), widths_(std::move(widths)) {}

  bool next_row();

  std::size_t columns() const { return cells_.size(); }
  std::size_t line() const { return lines_.number(); }
  const std::string& cell(std::size_t column) const { return cells_[column]; }
  /// The last line before the first row that has as many cells as that row, or nothing.
  const std::vector<std::string>& header() const { return header_; }
  /// A column's name in lower case, without its unit. Empty if there is no header.
  std::string name(std::size_t column) const;
  /// Whether its name makes it the column of stamps, also in place of an earlier one.
  bool names_time(std::size_t column, bool has_earlier) const;
  /// Says that the last line was cut short and left out, if it was. Else empty.
  std::string cut_warning(const std::filesystem::path& path) const;

  /// Fails unless the row has `count` cells, which are `meaning`.
  void expect_columns(std::size_t count, std::string_view meaning) const;
  /// The column of each value: the one that `named` has for it, or else its usual one. Fails if that is taken.
  std::vector<std::size_t> arrange(std::span<const std::optional<std::size_t>> named, std::string_view meaning) const;
  [[noreturn]] void fail_for_header(std::size_t column, std::string_view meaning) const;

  /// Whether a cell is empty, or says "N/A" or the like.
  bool is_missing(std::size_t column) const;
  double number(std::size_t column) const;
  double finite_number(std::size_t column) const;
  /// As `parse_stamp`.
  std::int64_t stamp_ns(std::size_t column) const;

 private:
  void split(std::string_view line);
  bool is_heading() const;
  void find_layout();
  bool has_index_column() const;
  void trim_row();
  bool is_cut();

  LineReader lines_;
  std::vector<std::size_t> widths_;
  std::string text_;
  std::vector<std::string> cells_;
  std::vector<std::vector<std::string>> headings_;
  std::vector<std::string> header_;
  /// Zero before the first row.
  std::size_t width_ = 0;
  /// The empty columns to the left of the table.
  std::size_t margin_ = 0;
  bool has_index_ = false;
  /// Of an index column that no header vouches for.
  std::optional<std::uint64_t> due_index_;
  /// Of the last column, and for how many rows they have been as many.
  std::size_t decimals_ = 0;
  std::size_t rows_with_decimals_ = 0;
  std::size_t cut_line_ = 0;
};

}  // namespace tharsis::io
