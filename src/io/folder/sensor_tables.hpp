#pragma once

#include <filesystem>
#include <vector>

#include "io/problems.hpp"
#include "sensors/sample_feed.hpp"
#include "tharsis/recording.hpp"

// Errors name the file and the line.
namespace tharsis::io {

/// One stamp per row. `first_line` is set to that of the first, since those before it passed for titles.
std::vector<TimeNs> read_times(const std::filesystem::path& path, std::size_t* first_line = nullptr);

/// Each checks the whole file first, so that a run does not fail near its end, and then streams it.
/// The source is empty if the file has no rows.
SampleFeed<ImuSample>::Source open_imu_table(const std::filesystem::path& path, Warnings& warnings);
SampleFeed<WheelSample>::Source open_wheel_table(const std::filesystem::path& path, Warnings& warnings);
SampleFeed<GnssFix>::Source open_gnss_table(const std::filesystem::path& path, Warnings& warnings);

}  // namespace tharsis::io
