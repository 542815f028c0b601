#pragma once

#include "surfel/blocked_cells.hpp"

namespace tharsis {

/// Finds the voxels of up to `kMostLookUps` places: their keys, and their centres. A place is a position relative to
/// the map's origin, and a level. `origin` counts finest cells. Reads and writes whole vectors.
void key_voxels(const Four* places, std::size_t count, float finest_cell_m, FourInts origin, BlockKeys& keys,
                Four* centres);

}  // namespace tharsis
