#include "cli/interruption.hpp"

#include <atomic>
#include <ctime>

namespace tharsis::cli {
namespace {

std::atomic<int> first_signal = 0;
std::atomic<long> first_signal_ms = 0;

void on_signal(int number) {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  const long now_ms = now.tv_sec * 1000 + now.tv_nsec / 1'000'000;
  if (first_signal == 0) {
    first_signal_ms = now_ms;
    first_signal = number;
  } else if (now_ms - first_signal_ms > 1000 && number != SIGHUP) {
    // Wrappers such as `timeout` deliver one request twice, and a hangup comes from both the shell and the terminal.
    std::signal(number, SIG_DFL);
    std::raise(number);
  }
}

}  // namespace

Interruption::Interruption() {
  first_signal = 0;
  struct sigaction action {};
  action.sa_handler = on_signal;
  action.sa_flags = SA_RESTART;
  sigaction(SIGINT, &action, &old_interrupt_);
  sigaction(SIGTERM, &action, &old_terminate_);
  // Under `nohup` it stays ignored.
  sigaction(SIGHUP, nullptr, &old_hangup_);
  if (old_hangup_.sa_handler != SIG_IGN) sigaction(SIGHUP, &action, nullptr);
}

Interruption::~Interruption() {
  sigaction(SIGINT, &old_interrupt_, nullptr);
  sigaction(SIGTERM, &old_terminate_, nullptr);
  sigaction(SIGHUP, &old_hangup_, nullptr);
}

int Interruption::signal() { return first_signal; }

}  // namespace tharsis::cli
