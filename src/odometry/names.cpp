// The names that the result files and the front ends give to an estimate's fields.
#include <array>

#include "tharsis/odometry.hpp"

namespace tharsis {

std::string_view to_string(Status status) {
  constexpr std::array<std::string_view, 5> kNames = {"ok", "degenerate", "predicted", "lost", "searching"};
  return kNames.at(static_cast<std::size_t>(status));
}

std::string_view to_string(Reason reason) {
  constexpr std::array<std::string_view, 8> kNames = {
      "",         "open_direction", "sensors_disagree", "few_points",
      "poor_fit", "no_structure",   "relocalizing",     "not_localized"};
  return kNames.at(static_cast<std::size_t>(reason));
}

std::string_view to_string(ImuUse use) {
  constexpr std::array<std::string_view, 6> kNames = {"none",    "fused",     "gyro_only", "accelerometer_only",
                                                      "missing", "validating"};
  return kNames.at(static_cast<std::size_t>(use));
}

}  // namespace tharsis
