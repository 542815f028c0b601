#include "io/bag/bag_set.hpp"

#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <set>

#include "io/folder/scan_names.hpp"
#include "io/input_file.hpp"
#include "io/text_file.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

namespace fs = std::filesystem;

std::string without_zstd(std::string name) {
  for (const std::string_view ending : {".zstd", ".zst"}) {
    if (name.ends_with(ending)) name.resize(name.size() - ending.size());
  }
  return name;
}

bool is_bag_name(const std::string& path) {
  const std::string name = without_zstd(lower_case(path));
  // `rosbag reindex` keeps the file that it repaired under this name.
  if (name.ends_with(".orig.bag") || name.ends_with(".orig.active")) return false;
  return name.ends_with(".bag") || name.ends_with(".bag.active") || name.ends_with(".mcap") || name.ends_with(".db3");
}

// The files tell all that is needed, so the metadata only serves to notice that one is missing.
void check_metadata(const fs::path& path, const std::set<std::string>& present, Warnings& warnings) {
  try {
    const YAML::Node root = YAML::Load(read_text_file(path));
    for (const YAML::Node& entry : root["rosbag2_bagfile_information"]["relative_file_paths"]) {
      const std::string name = fs::path(entry.Scalar()).filename();
      if (present.contains(without_zstd(name))) continue;
      warnings.add(fmt::format("{}: lists {}, which is missing", path.string(), name));
    }
  } catch (const std::runtime_error&) {
    warnings.add(fmt::format("{}: cannot be understood, so all bag files beside it are read", path.string()));
  }
}

/// Of "run_12.db3": "run_" and 12. ROS numbers the parts of a split recording like this.
std::pair<std::string, std::optional<std::uint64_t>> split_name(const fs::path& path) {
  std::string name = without_zstd(path.filename());
  if (name.ends_with(".active")) name = fs::path(name).stem();
  name = fs::path(name).stem();
  const std::size_t digits = name.find_last_not_of("0123456789") + 1;
  const bool is_part = digits > 0 && name[digits - 1] == '_';
  return {path.parent_path() / name.substr(0, digits), is_part ? parse_count(name.substr(digits)) : std::nullopt};
}

/// ROS 1 puts each part's own date before its number, so that is no part of the series' name.
std::string series_of(const fs::path& path) {
  constexpr std::size_t kDateLength = std::string_view("2020-03-10-10-36-30_").size();
  const std::string prefix = split_name(path).first;
  const std::size_t start = prefix.size() - std::min(prefix.size(), kDateLength);
  std::string_view date = std::string_view(prefix).substr(start);
  return take_date(date) ? prefix.substr(0, start) : prefix;
}

void warn_of_missing_parts(const std::vector<BagSet::File>& files, Warnings& warnings) {
  // Numbers that lie farther apart are no count of parts.
  constexpr std::uint64_t kLongestStep = 9;
  std::map<std::string, std::map<std::uint64_t, std::string>> series;
  for (const BagSet::File& file : files) {
    if (const auto number = split_name(file.path).second) series[series_of(file.path)][*number] = file.path;
  }
  for (const auto& entry : series) {
    std::uint64_t due = 0;
    for (const auto& [number, path] : entry.second) {
      const bool follows_gap = entry.second.size() > 1 && number > due && number - due < kLongestStep;
      if (follows_gap) warnings.add(fmt::format("{}: the part before it is missing", path));
      due = number + 1;
    }
  }
}

void put_in_order(std::vector<BagSet::File>& files) {
  std::stable_sort(files.begin(), files.end(), [](const BagSet::File& a, const BagSet::File& b) {
    return a.start_ns != b.start_ns ? a.start_ns < b.start_ns : split_name(a.path) < split_name(b.path);
  });
  const bool are_parts = std::all_of(files.begin(), files.end(), [&](const BagSet::File& file) {
    return split_name(file.path).second && split_name(file.path).first == split_name(files[0].path).first;
  });
  if (!are_parts) return;
  // Numbers hold also when the recorder's clock was set back, or a latched message is repeated with its old time.
  const auto number = [](const BagSet::File& file) { return split_name(file.path).second.value_or(0); };
  std::stable_sort(files.begin(), files.end(), [&](const auto& a, const auto& b) { return number(a) < number(b); });
}

// An index tells the order of the chunks. Whether the writer kept it within them shows in the first.
void pass_start(BagReader& reader, std::uint64_t file_bytes) {
  constexpr double kUsualChunkBytes = 1 << 20;
  std::optional<std::uint64_t> block;
  try {
    for (int left = 256; left > 0 && reader.next(); --left) {
      const bool is_new_block = reader.place().block != block.value_or(reader.place().block);
      if (is_new_block && reader.progress() * static_cast<double>(file_bytes) > kUsualChunkBytes) break;
      block = reader.place().block;
    }
  } catch (const InputError&) {
    // Reading will come here again.
  }
}

BagSet::File survey_file(const fs::path& path, Warnings& warnings) {
  const auto reader = open_bag_file(path, warnings);
  while (!reader->indexed() && reader->next()) {
  }
  if (reader->indexed()) pass_start(*reader, fs::file_size(path));
  BagSet::File file{path, std::string(reader->format()), fs::file_size(path), reader->start_ns().value_or(0), {}};
  for (const auto& entry : reader->topics()) {
    if (entry.second.messages > 0) file.topics.push_back(entry.second);
  }
  file.disordered = reader->disordered();
  return file;
}

// A power loss can leave the newest part without even its header.
bool is_stub(const fs::path& path) {
  InputFile file(path);
  file.drop_zero_tail();
  return file.size() < 8192;
}

}  // namespace

std::vector<fs::path> find_bags(const fs::path& folder, Warnings& warnings) {
  std::vector<fs::path> bags;
  std::set<std::string> present;
  for (const std::string& file : files_in(folder)) {
    // Playing a packed bag leaves an unpacked copy beside it, which sorts first.
    if (is_bag_name(file) && present.insert(without_zstd(fs::path(file).filename())).second) bags.emplace_back(file);
  }
  const fs::path metadata = find_entry(folder, "metadata.yaml");
  if (!bags.empty() && !metadata.empty()) check_metadata(metadata, present, warnings);
  return bags;
}

BagSet survey_bags(const std::vector<fs::path>& paths, std::string name, Warnings& warnings) {
  BagSet set{std::move(name), {}, {}, {}, {}};
  Warnings problems;
  std::set<std::string> seen;
  for (const fs::path& path : paths) {
    if (!seen.insert(without_zstd(naming(path, [&] { return fs::weakly_canonical(path); }))).second) continue;
    try {
      set.files.push_back(naming(path, [&] { return survey_file(path, problems); }));
    } catch (const InputError& error) {
      if (paths.size() == 1 || !is_bag_name(path) || !naming(path, [&] { return is_stub(path); })) throw;
      problems.add(fmt::format("{}; leaving it out", error.what()));
    }
  }
  set.problems = problems.take();
  warnings.add(set.problems);
  put_in_order(set.files);
  warn_of_missing_parts(set.files, warnings);

  std::map<std::pair<std::string, std::string>, Topic> topics;
  for (const BagSet::File& file : set.files) {
    for (const Topic& topic : file.topics) {
      const auto [entry, is_new] = topics.emplace(std::pair(topic.name, topic.type), topic);
      if (!is_new) entry->second.messages += topic.messages;
    }
  }
  for (auto& entry : topics) set.topics.push_back(std::move(entry.second));
  order_by_time(set, warnings);
  return set;
}

}  // namespace tharsis::io
