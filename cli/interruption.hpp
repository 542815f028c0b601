#pragma once

#include <csignal>

namespace tharsis::cli {

/// While it lives, Ctrl-C, SIGTERM and SIGHUP ask for an orderly end. Asking again, over a second later, ends the
/// process.
class Interruption {
 public:
  Interruption();
  ~Interruption();
  Interruption(const Interruption&) = delete;
  Interruption& operator=(const Interruption&) = delete;

  /// The signal's number, or 0 if none has come.
  static int signal();

 private:
  struct sigaction old_interrupt_ {};
  struct sigaction old_terminate_ {};
  struct sigaction old_hangup_ {};
};

}  // namespace tharsis::cli
