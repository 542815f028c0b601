#pragma once

#include <filesystem>
#include <stdexcept>
#include <string>
#include <type_traits>

namespace release {

inline void expect(bool holds, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  if (!holds) throw std::runtime_error(std::string(file) + ":" + std::to_string(line) + " fails");
}

template <class Error, class Call>
bool throws(const Call& call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

/// Compiles only while each field has exactly this type.
template <class Type, class... Fields>
void are(const Fields&...) {
  static_assert((std::is_same_v<Type, Fields> && ...));
}

void use_odometry();
void use_mapping(const std::filesystem::path& tests, const std::filesystem::path& scratch);
void use_runs(const std::filesystem::path& tests, const std::filesystem::path& scratch);

}  // namespace release
