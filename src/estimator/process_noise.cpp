#include "estimator/process_noise.hpp"

#include <algorithm>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

// Standard deviations of the acceleration, in m/s^2 and rad/s^2: a carrier that has been calm may start at any time.
constexpr double kLeastLinear = 1.5;
constexpr double kLeastAngular = 4.0;
constexpr double kPersistenceS = 0.3;

}  // namespace

MotionModel first_motion_model() {
  MotionModel model{Vector6d::Constant(kLeastAngular), kPersistenceS};
  model.acceleration.head<3>().setConstant(2.0 * kLeastLinear);
  return model;
}

// One pose per sweep: a real sensor's calibration errors repeat with each turn, and within a sweep they pass for
// motion.
void learn_process_noise(const TimedPose& middle, State& state) {
  std::vector<TimedPose>& middles = state.middles;
  // Over a shorter time than a knot interval, the poses' own noise would pass for acceleration.
  if (!middles.empty() && middle.time_s - middles.back().time_s < 0.9 * state.trajectory.spline.interval_s()) return;
  middles.push_back(middle);
  if (middles.size() < 3) return;
  const TimedPose before = middles[0];
  const TimedPose last = middles[1];
  middles.erase(middles.begin());
  const double first_s = last.time_s - before.time_s;
  const double second_s = middle.time_s - last.time_s;
  if (std::max(first_s, second_s) >= kMemoryS / 2) return;
  const Vector6d acceleration =
      (middle.pose.minus(last.pose) / second_s - last.pose.minus(before.pose) / first_s) * 2 / (first_s + second_s);
  for (const auto& [first, least] : {std::pair(0, kLeastLinear), {3, kLeastAngular}}) {
    // Motion comes in bursts and has detail between scans, so each axis allows for three times what all have shown.
    const double seen = 3 * acceleration.segment<3>(first).squaredNorm();
    auto sigmas = state.motion.acceleration.segment<3>(first);
    const double variance = std::lerp(sigmas[0] * sigmas[0], seen, memory_share(second_s / 2));
    // No carrier keeps up more than gravity, in m/s^2 or at an arm of a metre.
    sigmas.setConstant(std::clamp(std::sqrt(variance), least, kGravityMS2));
  }
}

}  // namespace tharsis
