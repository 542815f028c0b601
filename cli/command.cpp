#include "cli/command.hpp"

#include <fmt/core.h>

#include <csignal>

#include "cli/console.hpp"
#include "cli/interruption.hpp"
#include "cli/summary_text.hpp"
#include "io/description.hpp"
#include "run/compact_track.hpp"
#include "run/run_name.hpp"

namespace tharsis::cli {
namespace {

namespace fs = std::filesystem;

constexpr int kUnusable = 1;
constexpr int kWrongCall = 2;
/// Plus the signal's number, as shells report it.
constexpr int kInterrupted = 128;

Config config_of(const Arguments& arguments) {
  Config config;
  if (arguments.preset) apply_preset(config, *arguments.preset);
  if (arguments.config_file) load_config(config, *arguments.config_file);
  for (const auto& [key, value] : arguments.settings) set_option(config, key, value);
  validate(config);
  return config;
}

int track(Recording& recording, const std::string& name, const Config& config, const Arguments& arguments,
          const Extras& extras) {
  const Viewer viewer = arguments.view ? extras.open_view(*arguments.view) : Viewer();
  const Interruption interruption;
  ProgressBar bar;
  RunOptions options;
  options.out = arguments.out ? fs::path(*arguments.out) : fs::path("results") / name;
  options.cloud = arguments.cloud;
  options.map = arguments.map;
  options.grid = arguments.grid;
  options.name = name;
  options.threads = arguments.threads;
  options.on_scan = [&](const RunStep& step) {
    if (viewer.show) viewer.show(step);
    bar.update(step.scans, step.progress);
    return Interruption::signal() == 0;
  };
  options.on_warning = [&](const std::string& warning) {
    bar.clear();
    print_message("warning", warning);
  };
  const RunSummary summary = run(recording, config, options).summary;
  bar.clear();
  if (viewer.close) viewer.close();
  if (summary.interrupted) print_message("interrupted", "the results hold the scans that were done");
  // After a hangup, there may be no terminal to show it on.
  if (Interruption::signal() != SIGHUP) print_result(summary_text(summary, options.out));
  return summary.interrupted ? kInterrupted + Interruption::signal() : 0;
}

std::string evaluation_text(const fs::path& estimate_path, const fs::path& truth_path) {
  const CompactTrack estimate(estimate_path);
  const CompactTrack truth(truth_path);
  for (const CompactTrack* track : {&estimate, &truth}) {
    for (const std::string& warning : track->warnings()) print_message("warning", warning);
  }
  TrajectoryErrors errors;
  try {
    errors = errors_of({estimate.view(), truth.view()});
  } catch (const InputError& error) {
    throw InputError(fmt::format("{} against {}: {}", estimate_path.string(), truth_path.string(), error.what()));
  }
  const auto row = [](std::string_view name, std::optional<double> value, std::string_view meaning) {
    return fmt::format("{:<19}{:>12}  {}\n", name, value ? fmt::format("{:.6f}", *value) : "-", meaning);
  };
  return fmt::format("{:<19}{:>12}  compared, of {}\n", "poses", errors.poses, estimate.view().size) +
         row("length_m", errors.length_m, "of the true path") +
         row("ate_m", errors.ate_m, "RMS position error after the best rigid fit") +
         row("ate_max_m", errors.ate_max_m, "the largest such error") +
         row("ate_deg", errors.ate_deg, "RMS rotation error after the same fit") +
         row("rpe_m", errors.rpe_m, "RMS translation error from each pose to the next") +
         row("rpe_deg", errors.rpe_deg, "the same for rotation") +
         row("kitti_percent", errors.kitti_percent, "mean translation error over stretches of 100 to 800 m") +
         row("kitti_deg_per_100m", errors.kitti_deg_per_100m, "the same for rotation");
}

std::unique_ptr<Recording> open(const std::vector<fs::path>& inputs, const Config& config, const Extras& extras) {
  try {
    return open_recording(inputs, input_options(config));
  } catch (const InputError& refusal) {
    std::unique_ptr<Recording> recording = extras.open ? extras.open(inputs, config, refusal.what()) : nullptr;
    if (!recording) throw;
    return recording;
  }
}

std::string content_text(Recording& recording) {
  std::size_t scans = 0;
  std::size_t points = 0;
  std::size_t samples = 0;
  for (Measurements step; recording.next(step); ++scans) {
    points += step.scan.points.size();
    samples += step.imu.size();
  }
  std::string text =
      fmt::format("Content\n  Scans         {}\n  Points        {} in all\n  IMU samples   {}\n  Point times   {}\n",
                  scans, points, samples, recording.point_times());
  for (const std::string& warning : recording.take_warnings()) text += fmt::format("  Warning       {}\n", warning);
  return text;
}

/// Of the reader that a run would use. A bag that no reader takes is still described, with the refusal.
std::string description(const std::vector<fs::path>& inputs, const Config& config, const Extras& extras) {
  const io::DescribedInput described = io::describe_input(inputs, input_options(config));
  try {
    if (!described.refusal.empty() && extras.open) {
      if (const auto recording = extras.open(inputs, config, described.refusal)) return content_text(*recording);
    }
  } catch (const InputError&) {
    if (described.text.empty()) throw;
  }
  if (described.text.empty()) throw InputError(described.refusal);
  return described.text;
}

int dispatch(const Arguments& arguments, const Extras& extras) {
  const Config config = config_of(arguments);
  const std::vector<fs::path>& inputs = arguments.inputs;
  switch (arguments.verb) {
    case Verb::kRun: {
      const std::unique_ptr<Recording> recording = open(inputs, config, extras);
      return track(*recording, run_name(inputs.front()), config, arguments, extras);
    }
    case Verb::kBatch:
      return extras.batch(arguments, config);
    case Verb::kDemo:
      return track(*open_demo(), "demo", config, arguments, extras);
    case Verb::kInfo:
      print_result(description(inputs, config, extras));
      break;
    case Verb::kEval:
      print_result(evaluation_text(inputs.at(0), inputs.at(1)));
      break;
    case Verb::kConfig:
      print_result(to_yaml(config));
      break;
    case Verb::kHelp:
      print_result(arguments.help);
      break;
  }
  return 0;
}

}  // namespace

int run_command(const std::vector<std::string>& words, const Extras& extras) {
  std::signal(SIGXFSZ, SIG_IGN);  // A limit on file size then fails the write, as a full disk does.
  try {
    return dispatch(parse_arguments(words, extras.batch != nullptr), extras);
  } catch (const std::invalid_argument& error) {
    print_message("error", error.what());
    return kWrongCall;
  } catch (const std::bad_alloc&) {
    print_message("error", "out of memory: free some, or process fewer scans with -n");
  } catch (const std::exception& error) {
    print_message("error", error.what());
  }
  return kUnusable;
}

}  // namespace tharsis::cli
