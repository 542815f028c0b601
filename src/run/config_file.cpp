#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <set>
#include <sstream>
#include <utility>

#include "io/text_file.hpp"
#include "tharsis/config.hpp"

namespace tharsis {
namespace {

constexpr std::string_view kConfigVersion = "1";

/// Applies a YAML tree of options. Groups may be nested or written with dots.
class ConfigReader {
 public:
  ConfigReader(Config& config, std::string file) : config_(config), file_(std::move(file)) {}

  void read(const YAML::Node& root) {
    if (root.IsNull()) return;
    if (!root.IsMap()) throw InputError(where(root) + "expected 'key: value' lines, as `tharsis config` prints them");
    // First, since a newer file may hold keys that would otherwise be blamed.
    if (const YAML::Node version = root["version"]; version && version.Scalar() != kConfigVersion) {
      throw InputError(fmt::format("{}this Tharsis reads version {} of the format, not '{}': use a newer Tharsis",
                                   where(version), kConfigVersion, version.Scalar()));
    }
    read_group(root, "");
  }

 private:
  std::string where(const YAML::Node& node) const { return fmt::format("{}:{}: ", file_, node.Mark().line + 1); }

  void read_group(const YAML::Node& group, const std::string& prefix) {
    for (const auto& entry : group) {
      const std::string key = prefix + entry.first.Scalar();
      if (key == "version") continue;
      // Options are two deep, and the limit also ends an alias that refers to itself.
      if (entry.second.IsMap() && prefix.empty()) {
        read_group(entry.second, key + ".");
      } else if (!(entry.second.IsNull() && is_group(key))) {
        read_option(key, entry.second, where(entry.first));
      }
    }
  }

  bool is_group(const std::string& key) const {
    return std::ranges::any_of(describe(config_),
                               [&](const OptionInfo& row) { return row.key.starts_with(key + "."); });
  }

  void read_option(const std::string& key, const YAML::Node& value, const std::string& place) {
    if (!seen_.insert(key).second) throw std::invalid_argument(place + key + " is set twice: remove one");
    if (value.IsMap() || value.IsSequence()) throw std::invalid_argument(place + key + " takes a single value");
    try {
      set_option(config_, key, value.Scalar());
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument(place + error.what());
    }
  }

  Config& config_;
  std::string file_;
  std::set<std::string> seen_;
};

/// At a stray comma, yaml-cpp finds empty documents without end. This stops it once it makes no headway.
class StallGuard : public YAML::EventHandler {
 public:
  void OnDocumentStart(const YAML::Mark& mark) override {
    if (std::exchange(last_position_, mark.pos) == mark.pos) throw YAML::ParserException(mark, "a stray character");
  }
  void OnDocumentEnd() override {}
  void OnNull(const YAML::Mark&, YAML::anchor_t) override {}
  void OnAlias(const YAML::Mark&, YAML::anchor_t) override {}
  void OnScalar(const YAML::Mark&, const std::string&, YAML::anchor_t, const std::string&) override {}
  void OnSequenceStart(const YAML::Mark&, const std::string&, YAML::anchor_t, YAML::EmitterStyle::value) override {}
  void OnSequenceEnd() override {}
  void OnMapStart(const YAML::Mark&, const std::string&, YAML::anchor_t, YAML::EmitterStyle::value) override {}
  void OnMapEnd() override {}

 private:
  int last_position_ = -1;
};

std::vector<YAML::Node> documents_of(const std::string& text) {
  std::istringstream stream(text);
  YAML::Parser parser(stream);
  for (StallGuard guard; parser.HandleNextDocument(guard);) {
  }
  return YAML::LoadAll(text);
}

/// Quoted where YAML would read it as something else.
std::string yaml_scalar(const std::string& value) {
  YAML::Emitter emitter;
  if (value == "off" || value == "on") emitter << YAML::DoubleQuoted;  // Booleans to a reader of YAML 1.1.
  emitter << value;
  return emitter.c_str();
}

}  // namespace

void load_config(Config& config, const std::filesystem::path& path) {
  std::vector<YAML::Node> documents;
  try {
    documents = documents_of(io::read_text_file(path));
  } catch (const YAML::Exception& error) {
    throw InputError(fmt::format("{}:{}: this is not valid YAML ({}): compare it with `tharsis config`", path.string(),
                                 error.mark.line + 1, error.msg));
  }
  Config loaded = config;
  ConfigReader reader(loaded, path.string());
  for (const YAML::Node& document : documents) reader.read(document);
  config = loaded;
}

std::string to_yaml(const Config& config) {
  std::vector<std::pair<std::string, std::string>> groups;
  for (const OptionInfo& option : describe(config)) {
    const std::size_t dot = option.key.find('.');
    const std::string name = option.key.substr(0, dot);
    auto group = std::ranges::find(groups, name, &std::pair<std::string, std::string>::first);
    if (group == groups.end()) group = groups.insert(group, {name, ""});
    group->second +=
        fmt::format("  # {}. Takes {}{}{}.\n  {}: {}\n", option.meaning, option.allowed, option.unit.empty() ? "" : " ",
                    option.unit, option.key.substr(dot + 1), yaml_scalar(option.value));
  }
  std::string text = fmt::format("# Options for `tharsis run --config`.\nversion: {}\n", kConfigVersion);
  for (const auto& [name, lines] : groups) text += fmt::format("\n{}:\n{}", name, lines);
  return text;
}

}  // namespace tharsis
