#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "io/text_file.hpp"

namespace tharsis::io {

/// Rows of numbers, separated by commas, semicolons, tabs or spaces. Blank rows and comments are passed over, and so
/// are titles and headers before the first row. Errors name the line but not the file.
class Table {
 public:
  explicit Table(const std::filesystem::path& path) : lines_(path) {}

  bool next_row();

  std::size_t columns() const { return cells_.size(); }
  std::size_t line() const { return lines_.number(); }
  const std::string& cell(std::size_t column) const { return cells_[column]; }
  /// The last line before the first row that has as many cells as that row, or nothing.
  const std::vector<std::string>& header() const { return header_; }

  /// Fails unless the row has `count` cells, which are `meaning`.
  void expect_columns(std::size_t count, std::string_view meaning) const;
  double number(std::size_t column) const;
  double finite_number(std::size_t column) const;
  /// As `parse_stamp`.
  std::int64_t stamp_ns(std::size_t column) const;

 private:
  void split(std::string_view text);
  bool is_heading() const;

  LineReader lines_;
  std::string text_;
  std::vector<std::string> cells_;
  std::vector<std::vector<std::string>> headings_;
  std::vector<std::string> header_;
  bool has_rows_ = false;
};

}  // namespace tharsis::io
