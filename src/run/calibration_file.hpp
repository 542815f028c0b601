#pragma once

#include <filesystem>
#include <string>

#include "io/calibration.hpp"
#include "tharsis/odometry.hpp"
#include "tharsis/recording.hpp"

namespace tharsis {

/// What the recording's calibration files hold.
io::Calibration given_calibration(const RecordingInfo& info);

/// The text of `calibration.yaml`: the estimated entries, and the others as they were given.
std::string calibration_yaml(const std::optional<ImuCalibration>& imu, const std::vector<OtherLidar>& lidars,
                             const io::Calibration& given);

/// Whether a file has such a text, with no change.
bool is_written_calibration(const std::filesystem::path& path);

/// "rotation", "lever_arm" and "time_offset", where the motion has not shown them.
std::vector<std::string> held_parts(const ImuCalibration& calibration);

}  // namespace tharsis
