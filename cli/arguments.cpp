#include "cli/arguments.hpp"

#include <CLI/CLI.hpp>
#include <charconv>
#include <map>
#include <span>

#include "cli/examples.hpp"
#include "options/option_table.hpp"

namespace tharsis::cli {
namespace {

/// CLI11 would read 010 as octal.
int whole_number(const std::string& flag, const std::string& text, int least) {
  int value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || value < least) {
    throw std::invalid_argument(flag + " cannot be '" + text + "': use a whole number from " + std::to_string(least));
  }
  return value;
}

std::string trimmed(const std::string& text) { return CLI::detail::trim_copy(text); }

/// The value of `--view` is optional, so only its ending tells it from an input.
std::vector<std::string> join_view_file(const std::vector<std::string>& words) {
  std::vector<std::string> joined;
  for (const std::string& word : words) {
    if (!joined.empty() && joined.back() == "--view" && word.ends_with(".rrd")) {
      joined.back() += "=" + word;
    } else {
      joined.push_back(word);
    }
  }
  return joined;
}

class Parser {
 public:
  explicit Parser(bool has_extras) : has_extras_(has_extras) {
    app_.set_version_flag("--version", "tharsis " THARSIS_VERSION);
    app_.allow_extras();  // They are refused below, with a suggestion.
    app_.require_subcommand(0, 1);
    app_.footer("`tharsis COMMAND --help` lists a command's flags.\n\n" + examples(Verb::kHelp));

    CLI::App& run = add_verb(Verb::kRun, "run", "Track a recording and write a result folder");
    add_input(run);
    add_run_flags(run, "results/<the input's name>");
    add_recording_flags(run);

    CLI::App& batch = add_verb(Verb::kBatch, "batch", "Run many recordings side by side, and list their verdicts");
    add_input(batch)->description("Each is one recording, as `run` takes it");
    add_batch_flags(batch);
    own_batch_flags_ = batch.get_options().size();
    add_recording_flags(batch);

    CLI::App& info = add_verb(Verb::kInfo, "info", "Show what a recording holds, and how it would be read");
    add_input(info);
    add_config_flags(info);
    add_reading_flags(info);
    add_gnss_flag(info);

    CLI::App& eval = add_verb(Verb::kEval, "eval", "Compare a trajectory with the ground truth");
    add_path(eval, "ESTIMATE", "A trajectory in TUM's or KITTI's layout");
    add_path(eval, "TRUTH", "The same; it is interpolated at the estimate's stamps");

    add_config_flags(add_verb(Verb::kConfig, "config", "Print every option, with its unit and meaning, as YAML"));

    CLI::App& demo = add_verb(Verb::kDemo, "demo", "Track a built-in simulated drive");
    add_run_flags(demo, "results/demo");
    add_output_flags(demo);
    add_mapping_flags(demo);
    add_config_flags(demo);
  }

  Arguments parse(const std::vector<std::string>& words) {
    std::vector<std::string> reversed = join_view_file(words);
    std::ranges::reverse(reversed);
    try {
      app_.parse(reversed);
    } catch (const CLI::Success& request) {
      std::ostringstream text;
      app_.exit(request, text);
      Arguments help_only;
      help_only.help = text.str();
      return help_only;
    } catch (const CLI::ParseError& error) {
      refuse_batch();
      refuse_extras();
      throw std::invalid_argument(error.what() + hint());
    }
    refuse_batch();
    refuse_extras();
    if (chosen() == &app_) throw std::invalid_argument("a command is needed, such as `tharsis run INPUT`" + hint());
    arguments_.verb = verbs_.at(chosen());
    arguments_.settings.insert(arguments_.settings.end(), shorthands_.begin(), shorthands_.end());
    if (arguments_.verb == Verb::kBatch) list_run_flags();
    return arguments_;
  }

 private:
  using Action = std::function<void(const std::string&)>;

  CLI::App& add_verb(Verb verb, const std::string& name, const std::string& meaning) {
    CLI::App* command = app_.add_subcommand(name, meaning);
    command->footer(examples(verb));
    verbs_[command] = verb;
    return *command;
  }

  static CLI::Option* add(CLI::App& command, const std::string& names, const std::string& value,
                          const std::string& meaning, const Action& action) {
    const auto for_each_value = [action](const CLI::results_t& texts) {
      for (const std::string& text : texts) action(text);
      return true;
    };
    return command.add_option(names, for_each_value, meaning)->type_name(value);
  }

  CLI::Option* add_path(CLI::App& command, const std::string& name, const std::string& meaning) {
    return add(command, name, "", meaning, [this](const std::string& path) { arguments_.inputs.emplace_back(path); })
        ->required();
  }

  CLI::Option* add_input(CLI::App& command) {
    return add_path(command, "INPUT", "A folder of scans, a KITTI or rosbag2 folder, or bags that form one recording")
        ->expected(1, -1)
        ->allow_extra_args();
  }

  /// What is done with a recording: the flags that `run` and `batch` share.
  void add_recording_flags(CLI::App& run) {
    add_config_flags(run);
    add_reading_flags(run);
    add_output_flags(run);
    add_mapping_flags(run);
    add_count(run, "-j,--jump", "input.skip_scans", 0, "Skip the first N scans");
    add_count(run, "-n,--n-scans", "input.max_scans", 1, "Then process N scans");
  }

  CLI::Option* add_out(CLI::App& command, const std::string& meaning) {
    return add(command, "--out", "DIR", meaning, [this](const std::string& out) {
      if (out.empty()) throw std::invalid_argument("--out cannot be empty: name a folder");
      arguments_.out = out;
    });
  }

  void add_threads(CLI::App& command, const std::string& meaning) {
    add(command, "--threads", "N", meaning,
        [this](const std::string& text) { arguments_.threads = whole_number("--threads", text, 0); });
  }

  void add_batch_flags(CLI::App& batch) {
    add_out(batch, "Gets index.html, index.csv and a result folder for each input")->required();
    CLI::Option* workers =
        add(batch, "--workers", "N", "Recordings at a time on this machine; one per core unless given",
            [this](const std::string& text) { arguments_.workers = whole_number("--workers", text, 1); });
    add(batch, "--scheduler", "ADDRESS", "Use this Dask cluster instead, whose workers share the storage",
        [this](const std::string& address) {
          if (address.empty()) throw std::invalid_argument("--scheduler cannot be empty: give tcp://HOST:PORT");
          arguments_.scheduler = address;
        })
        ->excludes(workers);
    add_threads(batch, "Cap the threads of each run; 0, the default, shares the cores out");
  }

  void list_run_flags() {
    const std::vector<const CLI::Option*> options = chosen()->get_options();
    for (const CLI::Option* option : std::span(options).subspan(own_batch_flags_)) {
      for (const std::string& value : option->results()) {
        const bool is_switch = option->get_expected_max() == 0;
        // CLI11 also takes `--loops=false`.
        if (is_switch && CLI::detail::to_flag_value(value) <= 0) continue;
        arguments_.run_flags.emplace_back(option->get_name(), is_switch ? std::nullopt : std::optional(value));
      }
    }
  }

  /// Before any other mistake in the call is named, since mending that would not help.
  void refuse_batch() const {
    if (has_extras_ || chosen()->get_name() != "batch") return;
    throw std::invalid_argument(
        "batch needs the Python package's command: run pip install \".[batch]\" in the checkout");
  }

  void add_run_flags(CLI::App& command, const std::string& default_out) {
    add_out(command, "The result folder; " + default_out + " unless given");
    add_threads(command, "Cap all threads; 0, the default, takes up to five");
    command.add_flag("--view")
        ->description("Show the run in Rerun; `--view FILE.rrd` saves it instead")
        ->group(has_extras_ ? "Options" : "")
        ->each([this](const std::string& value) { ask_for_view(value); });
  }

  void ask_for_view(const std::string& value) {
    if (!has_extras_) {
      throw std::invalid_argument(
          "--view needs the Python package's command: run pip install \".[view]\" in the checkout");
    }
    if (value != "true" && !value.ends_with(".rrd")) throw std::invalid_argument("--view saves to a file named *.rrd");
    arguments_.view = value == "true" ? "" : value;
  }

  void add_config_flags(CLI::App& command) {
    add(command, "--preset", "NAME", "Start from `paper`, the method as published, instead of `default`",
        [this](const std::string& name) { arguments_.preset = name; });
    add(command, "--config", "FILE", "Then apply a YAML file, such as an earlier run's config.yaml",
        [this](const std::string& path) { arguments_.config_file = path; });
    add(command, "--set", "KEY=VALUE", "Then set one option; `tharsis config` lists them", [this](const auto& text) {
      const std::size_t equals = text.find('=');
      if (equals == std::string::npos) throw std::invalid_argument("--set takes KEY=VALUE, not '" + text + "'");
      arguments_.settings.emplace_back(trimmed(text.substr(0, equals)), trimmed(text.substr(equals + 1)));
    })->take_all();
    command.add_flag_callback(
        "--no-imu", [this] { shorthands_.emplace_back("imu.mode", "off"); }, "Use the LiDAR alone");
  }

  void add_reading_flags(CLI::App& command) {
    add(command, "-t,--topic", "T", "The point cloud topic, where a bag has several; repeat it for more LiDARs",
        [this](const std::string& topic) {
          topics_ += (topics_.empty() ? "" : ",") + topic;
          shorthands_.emplace_back("input.topic", topics_);
        })
        ->take_all();
    command.add_flag_callback(
        "--wheels", [this] { shorthands_.emplace_back("input.wheels", "true"); }, "Use the recording's wheel odometry");
    add(command, "--base-frame", "F", "Give the poses of this tf frame instead of the LiDAR's",
        [this](const std::string& frame) { shorthands_.emplace_back("input.base_frame", frame); });
  }

  void add_output_flags(CLI::App& command) {
    command.add_flag_callback(
        "--level", [this] { shorthands_.emplace_back("output.level", "true"); },
        "Give poses and maps with z up, by the IMU");
    command.add_flag_callback(
        "--imu-rate", [this] { shorthands_.emplace_back("output.imu_rate", "true"); },
        "Write pose, velocity and biases at each IMU sample");
  }

  void add_gnss_flag(CLI::App& command) {
    command.add_flag_callback(
        "--gnss", [this] { shorthands_.emplace_back("mapping.gnss", "true"); }, "Use the recording's GNSS fixes");
  }

  void add_mapping_flags(CLI::App& command) {
    const auto add_named = [&](const std::string& flag, const std::string& value, const std::string& meaning,
                               const Action& action) {
      add(command, flag, value, meaning, [flag, action](const std::string& text) {
        if (text.empty()) throw std::invalid_argument(flag + " cannot be empty");
        action(text);
      });
    };
    command.add_flag_callback(
        "--loops", [this] { shorthands_.emplace_back("mapping.loops", "true"); }, "Loop closure, which makes it SLAM");
    add_gnss_flag(command);
    command.add_flag_callback(
        "--refine", [this] { shorthands_.emplace_back("mapping.refine", "true"); },
        "Adjust all poses and surfaces together");
    add_named("--grid", "FILE", "Write an occupancy grid for Nav2, as *.yaml with a *.pgm beside it",
              [this](const std::string& path) { arguments_.grid = path; });
    add_named("--cloud", "FILE", "Write the dense point cloud, as *.ply, *.pcd or *.las",
              [this](const std::string& path) { arguments_.cloud = path; });
    add_named("--map", "FILE", "Save a map to localise in, as *.tmap",
              [this](const std::string& path) { arguments_.map = path; });
    add_named("--extend", "MAP", "Map on from a saved map, in its frame; --map then saves both as one",
              [this](const std::string& path) { shorthands_.emplace_back("mapping.extend", path); });
    add_named("--localize", "MAP", "Find the place in a saved map or a PCD or PLY cloud, and track in its frame",
              [this](const std::string& path) { shorthands_.emplace_back("mapping.localize", path); });
    add_named("--initial-pose", "POSE", "The rough start in that map: x,y,z,yaw in degrees, or x,y,z,qx,qy,qz,qw",
              [this](const std::string& pose) { shorthands_.emplace_back("mapping.initial_pose", pose); });
  }

  void add_count(CLI::App& command, const std::string& names, const std::string& key, int least,
                 const std::string& meaning) {
    add(command, names, "N", meaning, [this, names, key, least](const std::string& text) {
      shorthands_.emplace_back(key, std::to_string(whole_number(names.substr(names.find(',') + 1), text, least)));
    });
  }

  const CLI::App* chosen() const { return app_.get_subcommands().empty() ? &app_ : app_.get_subcommands().front(); }

  std::string hint() const {
    return ": see `tharsis " + (chosen() == &app_ ? "" : chosen()->get_name() + " ") + "--help`";
  }

  void refuse_extras() const {
    std::vector<std::string> extras = app_.remaining(true);
    std::erase(extras, "--");
    if (extras.empty()) return;
    const std::string& word = extras.front();
    std::vector<std::string> known;
    if (word.starts_with('-')) {
      for (const CLI::Option* option : chosen()->get_options()) {
        for (const std::string& name : option->get_lnames()) known.push_back("--" + name);
      }
      const std::string flag = word.substr(0, word.find('='));
      const std::string nearest = nearest_word(flag, known);
      if (nearest == flag) throw std::invalid_argument(flag + " belongs after the command" + hint());
      throw std::invalid_argument("unknown flag '" + flag + "': did you mean '" + nearest + "'?");
    }
    if (chosen() != &app_) throw std::invalid_argument("'" + word + "' is one argument too many" + hint());
    for (const CLI::App* command : app_.get_subcommands({})) known.push_back(command->get_name());
    std::error_code unreadable;
    const std::string meant = std::filesystem::exists(word, unreadable) ? "run " + word : nearest_word(word, known);
    throw std::invalid_argument("unknown command '" + word + "': did you mean `tharsis " + meant + "`?");
  }

  bool has_extras_;
  CLI::App app_{"LiDAR odometry for drones, cars and hand-held scanners.", "tharsis"};
  std::map<const CLI::App*, Verb> verbs_;
  std::vector<std::pair<std::string, std::string>> shorthands_;
  std::string topics_;
  /// The options of `batch` before those that it shares with `run`.
  std::size_t own_batch_flags_ = 0;
  Arguments arguments_;
};

}  // namespace

Arguments parse_arguments(const std::vector<std::string>& words, bool has_extras) {
  return Parser(has_extras).parse(words);
}

}  // namespace tharsis::cli
