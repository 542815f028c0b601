#pragma once

#include <optional>

#include "io/bag/bag_set.hpp"
#include "tharsis/recording.hpp"

namespace tharsis::io {

struct ChosenTopics {
  Topic cloud;
  std::optional<Topic> imu;
  std::optional<Topic> gnss;
  /// Where the accelerometer has a topic of its own, and `imu` is the gyro's.
  std::optional<Topic> accelerometer{};
  std::optional<Topic> wheels{};
  std::vector<Topic> other_clouds{};
};

/// The topics that the options name, or the only ones of their kinds. Errors list the bag's topics.
ChosenTopics choose_topics(const BagSet& set, const InputOptions& options, Warnings& warnings);

/// Whether a file's topic is the chosen one, and can be decoded.
bool is_topic(const Topic& topic, const Topic& chosen);
inline bool is_topic(const Topic& topic, const std::optional<Topic>& chosen) {
  return chosen && is_topic(topic, *chosen);
}

}  // namespace tharsis::io
