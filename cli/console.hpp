#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

namespace tharsis::cli {

/// Writes to standard output. Throws std::runtime_error if that fails.
void print_result(std::string_view text);

/// Writes "KIND: TEXT" to standard error, as one line whatever the text holds.
void print_message(std::string_view kind, std::string_view text);

/// Progress on standard error: a bar on a terminal, else a line now and then. A short run shows nothing.
class ProgressBar {
 public:
  ProgressBar();
  ~ProgressBar() { clear(); }
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  void update(std::size_t scans, std::optional<double> progress);
  /// Makes room for a message. The next update draws the bar again.
  void clear();

 private:
  using Clock = std::chrono::steady_clock;

  bool terminal_;
  bool drawn_ = false;
  Clock::time_point start_ = Clock::now();
  Clock::time_point last_ = start_;
};

}  // namespace tharsis::cli
