// Writes what the public API gives for a recording, for the Python tests to compare with independent readers.
// Each record is a line "NAME BYTES" and then those bytes.
#include <cstdio>
#include <fstream>
#include <iostream>
#include <string>

#include "io/input_options.hpp"

namespace {

using namespace tharsis;

template <class Item>
void put(const char* name, const Item* items, std::size_t count) {
  std::printf("%s %zu\n", name, count * sizeof(Item));
  if (count > 0) std::fwrite(items, sizeof(Item), count, stdout);
}

template <class Items>
void put(const char* name, const Items& items) {
  put(name, items.data(), items.size());
}

void put_track(const PoseTrack& track) {
  put("truth_stamps", track.stamps_ns);
  put("truth_poses", track.poses);
}

void put_recording(Recording& recording, bool with_points) {
  const RecordingInfo& info = recording.info();
  if (info.scans) put("count", &*info.scans, 1);
  if (info.has_imu) put("T_lidar_imu", &info.T_lidar_imu, 1);
  if (info.T_base_lidar) put("T_base_lidar", &*info.T_base_lidar, 1);
  put("p_lidar_gnss", info.p_lidar_gnss);
  put_track(info.truth);
  for (Measurements step; recording.next(step);) {
    put("stamp", &step.scan.stamp_ns, 1);
    if (!with_points) continue;
    put("points", step.scan.points);
    put("times", step.scan.times_s);
    put("intensities", step.scan.intensities);
    put("imu", step.imu);
    put("gnss", step.gnss);
  }
  put("point_times", recording.point_times());
  for (const std::string& warning : recording.take_warnings()) put("warning", warning);
}

}  // namespace

// Usage: dump_recording points|stamps|cost|describe|trajectory [input.KEY=VALUE]... [gnss] PATH...
int main(int argc, char** argv) {
  InputOptions options;
  OptionTable table;
  add_options(table, options);
  std::vector<std::filesystem::path> paths;
  for (const std::string_view word : std::vector(argv + 2, argv + argc)) {
    if (word.starts_with("input.")) {
      table.set(word.substr(0, word.find('=')), word.substr(word.find('=') + 1));
    } else if (word == "gnss") {
      options.use_gnss = true;
    } else if (word == "no-imu") {
      options.use_imu = false;
    } else {
      paths.emplace_back(word);
    }
  }
  try {
    const std::string_view mode = argv[1];
    if (mode == "describe") {
      put("description", describe_recording(paths, options));
    } else if (mode == "trajectory") {
      put_track(read_trajectory(paths[0]));
    } else if (mode == "cost") {
      const auto recording = open_recording(paths, options);
      for (Measurements step; recording->next(step);) {
      }
      std::cout << std::ifstream("/proc/self/status").rdbuf() << std::ifstream("/proc/self/io").rdbuf();
    } else {
      put_recording(*open_recording(paths, options), mode == "points");
    }
  } catch (const InputError& error) {
    put("error", std::string_view(error.what()));
  }
}
