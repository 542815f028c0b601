#include "io/folder/folder_recording.hpp"

namespace tharsis {

std::unique_ptr<Recording> open_recording(const std::vector<std::filesystem::path>& paths,
                                          const InputOptions& options) {
  const auto folder = io::naming(paths.at(0), [&] {
    if (!std::filesystem::exists(paths[0])) io::fail("no such file or folder");
    auto found = io::find_scans(paths[0]);
    if (!found) io::fail("holds no .bin, .pcd or .ply scans");
    return *found;
  });
  return io::open_folder(folder, options);
}

std::string describe_recording(const std::vector<std::filesystem::path>& paths, const InputOptions& options) {
  const auto recording = open_recording(paths, options);
  Measurements measurements;
  recording->next(measurements);
  return fmt::format("Scans        {}\nPoint times  {}\n", recording->info().scans.value_or(0),
                     recording->point_times());
}

}  // namespace tharsis
