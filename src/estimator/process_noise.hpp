#pragma once

#include "estimator/state.hpp"

namespace tharsis {

/// Before anything is known of the carrier.
MotionModel first_motion_model();

/// A car, a walker and a drone differ tenfold in how abruptly they move, so the model learns it, from the settled pose
/// at the middle of each sweep.
void learn_process_noise(const TimedPose& middle, State& state);

}  // namespace tharsis
