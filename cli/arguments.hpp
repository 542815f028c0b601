#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace tharsis::cli {

enum class Verb { kHelp, kRun, kInfo, kEval, kConfig, kDemo, kBatch };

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
  std::filesystem::path grid;
  int threads = 0;
  /// The file of `--view`, or empty for a window.
  std::optional<std::string> view;

  std::optional<std::string> preset;
  std::optional<std::string> config_file;
  /// Keys and values: those of `--set`, then those that other flags stand for.
  std::vector<std::pair<std::string, std::string>> settings;

  /// For `batch`: an existing cluster's address, or the size of a local one, which 0 leaves open.
  std::string scheduler;
  int workers = 0;
  /// The flags of `run` that `batch` hands on, by their long names, each with its value if it takes one.
  std::vector<std::pair<std::string, std::optional<std::string>>> run_flags;
};

/// Throws std::invalid_argument, in one line, for a wrong call. `has_extras` is for the Python package's command.
Arguments parse_arguments(const std::vector<std::string>& words, bool has_extras);

}  // namespace tharsis::cli
