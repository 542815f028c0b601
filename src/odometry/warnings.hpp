#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace tharsis {

enum class Warning {
  kNoPoints,
  kAllOutOfRange,
  kBadPointTimes,
  kAlreadyDeskewed,
  kSkippedScan,
  kClockJump,
  kLost,
  kNewMap,
  kImuInG,
  kImuFault,
};

/// Collects warnings for the caller, each kind once.
class Warnings {
 public:
  void add(Warning kind, std::string_view text) {
    const std::uint32_t bit = 1U << static_cast<unsigned>(kind);
    if ((given_ & bit) == 0) lines_.emplace_back(text);
    given_ |= bit;
  }

  std::vector<std::string> take() { return std::exchange(lines_, {}); }

 private:
  std::uint32_t given_ = 0;
  std::vector<std::string> lines_;
};

}  // namespace tharsis
