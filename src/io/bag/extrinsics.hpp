#pragma once

#include <string>
#include <utility>
#include <vector>

#include "io/bag/tf_tree.hpp"
#include "io/bag/topic_choice.hpp"
#include "io/calibration.hpp"

namespace tharsis::io {

/// What the start of a bag tells of its sensors.
struct BagExtrinsics {
  /// With no `T_lidar_imu`, the IMU cannot be used.
  Calibration calibration;
  /// The files and tf chains that were used, labelled.
  std::vector<std::pair<std::string, std::string>> chains;
  /// The clouds' headers were never filled in.
  bool lacks_stamps = false;

  /// For each of the chosen topics.
  std::vector<Eigen::Isometry3d> T_lidar_others;
  std::optional<Eigen::Isometry3d> T_wheels_lidar;

  TfTree tree;
  std::string lidar_frame;
  /// Of sensors that hang on links of /tf. Those were still at the start, and have to be watched from there on.
  std::optional<std::string> watched_imu_frame;
  std::optional<std::string> watched_gnss_frame;
};

/// Reads as far as it takes to learn the sensors' frames and the tf between them.
BagExtrinsics find_extrinsics(const BagSet& set, const ChosenTopics& topics, const InputOptions& options,
                              Warnings& warnings);

}  // namespace tharsis::io
