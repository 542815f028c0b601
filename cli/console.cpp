#include "cli/console.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <stdexcept>

namespace tharsis::cli {
namespace {

std::string clock_text(double seconds) {
  const long whole = std::lround(std::min(seconds, 1e7));
  if (whole < 3600) return fmt::format("{}:{:02}", whole / 60, whole % 60);
  return fmt::format("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60);
}

std::string progress_text(std::size_t scans, std::optional<double> progress, double elapsed_s) {
  constexpr std::size_t kWidth = 24;
  std::string rate = fmt::format("{} scans, {:.0f}/s", scans, static_cast<double>(scans) / elapsed_s);
  if (!progress || !(*progress > 0)) return rate;
  const double share = std::min(*progress, 1.0);
  const std::string filled(static_cast<std::size_t>(share * kWidth), '#');
  return fmt::format("[{:.<{}}] {:3.0f}%  {}, {} left", filled, kWidth, 100 * share, rate,
                     clock_text(elapsed_s * (1 - share) / share));
}

}  // namespace

void print_result(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw std::runtime_error(fmt::format("cannot write to standard output ({})", std::strerror(errno)));
  }
}

void print_message(std::string_view kind, std::string_view text) {
  std::string line = fmt::format("{}: ", kind);
  for (const char letter : text) {
    const auto code = static_cast<unsigned char>(letter);
    line += code < 0x20 || code == 0x7f ? fmt::format("\\x{:02x}", code) : std::string(1, letter);
  }
  std::fprintf(stderr, "%s\n", line.c_str());
}

ProgressBar::ProgressBar() : terminal_(isatty(STDERR_FILENO) != 0) {}

void ProgressBar::update(std::size_t scans, std::optional<double> progress) {
  using namespace std::chrono_literals;
  const Clock::time_point now = Clock::now();
  if (now - last_ < (terminal_ ? 100ms : 10s)) return;
  last_ = now;
  const std::string text = progress_text(scans, progress, std::chrono::duration<double>(now - start_).count());
  std::fprintf(stderr, terminal_ ? "\r%s\033[K" : "%s\n", text.c_str());
  drawn_ = terminal_;
}

void ProgressBar::clear() {
  if (drawn_) std::fputs("\r\033[K", stderr);
  drawn_ = false;
}

}  // namespace tharsis::cli
