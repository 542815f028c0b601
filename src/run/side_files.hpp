#pragma once

#include <string>
#include <vector>

#include "io/calibration.hpp"
#include "run/result_folder.hpp"
#include "tharsis/run.hpp"

namespace tharsis {

/// `events.csv`, `states.csv` and `calibration.yaml`. People have files of their own with such names, above all in a
/// recording's folder, so these give way.
class SideFiles {
 public:
  SideFiles(ResultFolder& folder, const RecordingInfo& info);

  /// Notes the calibration's name in `summary`. `states` is null unless they were asked for. Returns warnings.
  std::vector<std::string> write(RunSummary& summary, const std::vector<InertialState>* states);

 private:
  ResultFolder& folder_;
  std::vector<std::filesystem::path> inputs_;
  io::Calibration given_;
};

}  // namespace tharsis
