#include "mapping/ripple.hpp"

#include <algorithm>
#include <numbers>

namespace tharsis::mapping {
namespace {

constexpr int kPeriod = Sweeps::kPieces;
static_assert(kPeriod == 3, "with more knots in a sweep, a ripple has more than one frequency");
/// In knots, to either side. At 10 sweeps a second, this Hann window spares what is slower than 6.7 Hz.
constexpr int kReach = 3 * kPeriod;

}  // namespace

void remove_ripple(const std::vector<Sweeps::Chain>& chains, Sweeps::Knots& knots) {
  std::array<double, 2 * kReach - 1> window{};
  for (int k = 0; k < std::ssize(window); ++k) {
    window[k] = std::pow(std::sin(std::numbers::pi / 2 * (k + 1) / kReach), 2) / kReach;
  }
  for (const auto& [first, last] : chains) {
    const auto size = static_cast<int>(last - first + 1);
    if (size <= 2 * kReach) continue;
    // Second differences keep little of the real motion, and are -3 times a ripple. Each is in its knot's frame.
    std::vector<Vector6d> bends(size, Vector6d::Zero());
    for (int i = 1; i + 1 < size; ++i) {
      const Pose back = knots[first + i].inverse();
      bends[i] = (back * knots[first + i - 1]).minus({}) + (back * knots[first + i + 1]).minus({});
    }
    for (int i = 0; i < size; ++i) {
      const int start = std::clamp(i, kReach, size - 1 - kReach) - kReach + 1;
      Vector6d bend = Vector6d::Zero();
      for (int k = 0; k < std::ssize(window); ++k) {
        const double twice_cosine = (start + k - i) % kPeriod == 0 ? 2 : -1;
        bend += twice_cosine * window[k] * bends[start + k];
      }
      knots[first + i] = knots[first + i] * Pose().plus(bend / 3);
    }
  }
}

}  // namespace tharsis::mapping
