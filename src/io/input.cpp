#include "io/input.hpp"

#include <algorithm>
#include <set>

#include "io/bag/bag_recording.hpp"
#include "io/cloud/cloud_file.hpp"
#include "io/folder/scan_names.hpp"
#include "io/words.hpp"

namespace tharsis {
namespace io {
namespace {

namespace fs = std::filesystem;

// Downloads unpack to a folder of drives or sequences, which people then name as a whole.
[[noreturn]] void fail_for_folder(const fs::path& folder) {
  constexpr std::size_t kMostLookedAt = 200;
  std::vector<std::string> recordings;
  std::error_code error;
  fs::recursive_directory_iterator entry(folder, fs::directory_options::skip_permission_denied, error);
  for (std::size_t seen = 0; !error && entry != fs::end(entry) && seen < kMostLookedAt;
       entry.increment(error), ++seen) {
    if (entry.depth() > 0) entry.disable_recursion_pending();
    try {
      Warnings ignored;
      if (!entry->is_directory() || (!find_scans(*entry) && find_bags(*entry, ignored).empty())) continue;
    } catch (const fs::filesystem_error&) {
      continue;
    }
    recordings.push_back(entry->path());
    entry.disable_recursion_pending();
  }
  std::sort(recordings.begin(), recordings.end());
  if (!recordings.empty()) fail("is not a recording itself; name one of those in it: {}", listed(recordings, 5));
  fail(
      "holds no scans: no .bin, .pcd or .ply files (directly or in scans/, velodyne/ or velodyne_points/data/), "
      "and no .bag, .mcap or .db3 files");
}

// Clouds beside a bag are more often maps of it than a recording, unless they are many and numbered.
bool prefers_scans(const fs::path& path, const ScanFolder& folder, std::size_t bags, Warnings& warnings) {
  constexpr std::size_t kMostMaps = 9;
  if (bags == 0) return true;
  const std::size_t numbered = std::count_if(folder.files.begin(), folder.files.end(), [](const std::string& file) {
    const std::string stem = fs::path(file).stem();
    return std::any_of(stem.begin(), stem.end(), is_digit);
  });
  const bool prefers = numbered > std::max(bags, kMostMaps);
  if (numbered > 1) {
    warnings.add(fmt::format("{}: holds both bags and cloud files, and the {} are read; name the others to read those",
                             path.string(), prefers ? "cloud files" : "bags"));
  }
  return prefers;
}

}  // namespace

Input identify_input(const std::vector<fs::path>& paths) {
  if (paths.empty()) fail("no input was named");
  Input input;
  std::vector<std::string> scans;
  std::vector<fs::path> bags;
  std::vector<fs::path> calibrations;
  std::set<fs::path> seen;
  for (fs::path path : paths) {
    naming(fs::path(path), [&] {
      if (!fs::exists(path)) fail("no such file or folder");
      if (path.filename() == "metadata.yaml") path = path.has_parent_path() ? path.parent_path() : ".";
      if (!seen.insert(fs::absolute(path).lexically_normal()).second) return;
      if (!fs::is_directory(path)) {
        if (is_cloud_file(path)) scans.push_back(path);
        if (!is_cloud_file(path)) bags.push_back(path);
        return;
      }
      const std::vector<fs::path> found = find_bags(path, input.warnings);
      auto folder = find_scans(path);
      if (folder && prefers_scans(path, *folder, found.size(), input.warnings)) {
        if (paths.size() > 1) fail("a folder of scans is a whole recording, so name it alone");
        input.folder = std::move(folder);
      } else if (found.empty()) {
        fail_for_folder(path);
      } else {
        bags.insert(bags.end(), found.begin(), found.end());
        const fs::path file = find_entry(path, "calibration.yaml");
        calibrations.push_back(file.empty() ? path / "calibration.yaml" : file);
      }
    });
  }
  if (!scans.empty() && !bags.empty()) {
    fail("{}: is not a scan file like {}; name only scans, or only bags", bags[0].string(), scans[0]);
  }
  if (!scans.empty()) input.folder = ScanFolder{{}, std::move(scans)};
  if (input.folder) return input;
  const std::string name = paths[0].string() + (paths.size() > 1 ? fmt::format(" and {} more", paths.size() - 1) : "");
  input.bags = survey_bags(bags, name, input.warnings);
  input.bags.calibrations = std::move(calibrations);
  return input;
}

std::unique_ptr<StoredRecording> open_input(Input input, const InputOptions& options) {
  if (!input.folder) return open_bags(std::move(input.bags), std::move(input.warnings), options);
  try {
    return open_folder(*input.folder, options, input.warnings.take());
  } catch (const fs::filesystem_error& error) {
    fail("{}: {}", error.path1().string(), error.code().message());
  }
}

}  // namespace io

std::unique_ptr<Recording> open_recording(const std::vector<std::filesystem::path>& paths,
                                          const InputOptions& options) {
  return io::open_input(io::identify_input(paths), options);
}

}  // namespace tharsis
