#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "io/input_file.hpp"

namespace tharsis::io {

/// Reads text as people save it: UTF-8, UTF-16 or UTF-32, with or without a mark, and with any line end. Bytes of other
/// code pages pass unchanged. Errors do not name the file.
class LineReader {
 public:
  explicit LineReader(const std::filesystem::path& path);

  /// The next line in UTF-8, without its end.
  bool next(std::string& line);
  /// Of the last line, from 1.
  std::size_t number() const { return number_; }
  /// Whether the last line had its end. One that was being written when the power failed has none.
  bool is_terminated() const { return is_terminated_; }

 private:
  bool next_unit(char32_t& unit);

  InputFile file_;
  Buffer buffer_;
  std::string_view rest_;
  std::size_t unit_bytes_ = 1;
  bool big_endian_ = false;
  bool after_return_ = false;
  bool is_terminated_ = true;
  std::size_t number_ = 0;
};

/// A small text file, such as a configuration, as UTF-8 with "\n" line ends. Throws InputError, naming the file.
std::string read_text_file(const std::filesystem::path& path);

}  // namespace tharsis::io
