#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace tharsis::cli {

enum class Verb { kHelp, kRun, kInfo, kEval, kConfig, kDemo };

/// The command line, as it was typed.
struct Arguments {
  Verb verb = Verb::kHelp;
  /// What `--help` or `--version` asked for.
  std::string help;
  /// For `eval`, the estimate and the ground truth.
  std::vector<std::filesystem::path> inputs;
  std::optional<std::string> out;
  std::string cloud;
  std::string map;
  int threads = 0;
  /// The file of `--view`, or empty for a window.
  std::optional<std::string> view;

  std::optional<std::string> preset;
  std::optional<std::string> config_file;
  /// Keys and values: those of `--set`, then those that other flags stand for.
  std::vector<std::pair<std::string, std::string>> settings;
};

/// Throws std::invalid_argument, in one line, for a wrong call.
Arguments parse_arguments(const std::vector<std::string>& words, bool can_view);

}  // namespace tharsis::cli
