#pragma once

#include "sensors/sweep.hpp"
#include "surfel/levels.hpp"

namespace tharsis {

/// The sweep, with all of its denser sample where a cell is not flat or faces a rare way: the poles of a car park, but
/// no more of its ground. This is normal-space sampling (Rusinkiewicz and Levoy, 3DIM 2001).
Sweep with_rare_points(Sweep sweep, const Levels& levels);

}  // namespace tharsis
