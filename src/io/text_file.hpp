#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace tharsis::io {

/// Text as people save it (UTF-8, UTF-16 or UTF-32, with or without a mark; any line end) as UTF-8 with "\n" line ends.
/// Lines keep their numbers. Throws InputError for what is not text.
std::string decode_text(std::string_view bytes);

/// `decode_text` of a file. Throws InputError, naming the file.
std::string read_text_file(const std::filesystem::path& path);

}  // namespace tharsis::io
