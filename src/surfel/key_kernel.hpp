#pragma once

#include "surfel/blocked_cells.hpp"

namespace tharsis {

/// Finds the voxels of the places: their keys, in the order of the rows, and the centres in `links`, by row. `origin`
/// counts finest cells.
void key_voxels(const LookUps& look_ups, float finest_cell_m, FourInts origin, BlockKeys& keys, Correspondence* links);

}  // namespace tharsis
