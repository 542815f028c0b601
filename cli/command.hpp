#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cli/arguments.hpp"
#include "tharsis/run.hpp"

namespace tharsis::cli {

struct Viewer {
  std::function<void(const RunStep&)> show;
  std::function<void()> close;
};

/// What the Python package adds to the command.
struct Extras {
  /// Tries a recording that the core has refused with `refusal`, and gives null if it is not for them either.
  std::function<std::unique_ptr<Recording>(const std::vector<std::filesystem::path>&, const Config&,
                                           std::string_view refusal)>
      open;
  /// An empty path asks for a window.
  std::function<Viewer(const std::filesystem::path&)> open_view;
  /// Gives the exit code.
  std::function<int(const Arguments&, const Config&)> batch;
};

/// Carries out `tharsis WORDS...` and returns the exit code.
int run_command(const std::vector<std::string>& words, const Extras& extras = {});

}  // namespace tharsis::cli
