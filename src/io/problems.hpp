#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <filesystem>
#include <new>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tharsis/errors.hpp"

namespace tharsis::io {

/// One line of valid UTF-8: control characters and stray bytes become '?'.
std::string printable(std::string_view text);

/// The start of a user's text, in quotes.
std::string excerpt(std::string_view text);

/// "a, b and c", with at most `most` items and then a count.
std::string listed(const std::vector<std::string>& items, std::size_t most = 20);

[[noreturn]] void fail_with(fmt::string_view format, fmt::format_args arguments);

template <class... Arguments>
[[noreturn]] void fail(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  fail_with(format, fmt::make_format_args(arguments...));
}

/// Fails if `what`, such as "a chunk", has more than `limit` of `unit`.
void check_limit(std::uint64_t count, std::uint64_t limit, std::string_view what, std::string_view unit = "bytes");

/// Parsers say what is wrong, and this says in which file.
template <class Function>
decltype(auto) naming(const std::filesystem::path& path, Function&& function) {
  try {
    return std::forward<Function>(function)();
  } catch (const InputError& error) {
    fail("{}: {}", path.string(), error.what());
  } catch (const std::filesystem::filesystem_error& error) {
    fail("{}: {}", path.string(), error.code().message());
  } catch (const std::bad_alloc&) {
    fail("{}: there is not enough memory to read it", path.string());
  }
}

/// Gives each warning once, though a file may be passed several times.
class Warnings {
 public:
  void add(std::string_view text);
  void add(const std::vector<std::string>& texts);
  std::vector<std::string> take() { return std::exchange(pending_, {}); }

 private:
  std::set<std::string> given_;
  std::vector<std::string> pending_;
};

}  // namespace tharsis::io
