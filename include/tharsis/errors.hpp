#pragma once

#include <stdexcept>

namespace tharsis {

/// Input that cannot be used. The message is one line: the file, the cause and, where it is known, what to do.
class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Results that cannot be written. The message is one line: the file, the cause and what to do.
class OutputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace tharsis
