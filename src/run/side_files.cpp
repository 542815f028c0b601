#include "run/side_files.hpp"

#include <fmt/core.h>

#include <fstream>

#include "run/calibration_file.hpp"
#include "run/result_text.hpp"

namespace tharsis {

SideFiles::SideFiles(ResultFolder& folder, const RecordingInfo& info)
    : folder_(folder), inputs_(info.calibration_paths), given_(given_calibration(info)) {}

std::vector<std::string> SideFiles::write(RunSummary& summary, const std::vector<InertialState>* states) {
  std::vector<std::string> warnings;
  const auto table = [&](std::string_view name, std::string_view header, const auto* rows, const auto& line_of) {
    const std::string free = folder_.claim(name, inputs_, [header](const std::filesystem::path& path) {
      std::string start(header.size(), '\0');
      return std::ifstream(path, std::ios::binary).read(start.data(), std::ssize(start)) && start == header;
    });
    if (rows == nullptr) return;
    if (free != name) {
      warnings.push_back(fmt::format("the result folder has a {} of your own, so this run's is {}", name, free));
    }
    OutputFile& file = folder_.create(free);
    file.write(header);
    for (const auto& row : *rows) file.write(line_of(row));
  };
  table("events.csv", kEventsCsvHeader, &summary.events, events_csv_line);
  table("states.csv", kStatesCsvHeader, states, states_csv_line);

  const std::string name = folder_.claim("calibration.yaml", inputs_, is_written_calibration);
  if (summary.calibration || !summary.other_lidars.empty()) {
    folder_.create(name).write(calibration_yaml(summary.calibration, summary.other_lidars, given_));
    summary.calibration_file = name;
  }
  return warnings;
}

}  // namespace tharsis
