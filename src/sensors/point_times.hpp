#pragma once

#include "tharsis/point_times.hpp"

namespace tharsis {

/// Whether point times that span this much are a sweep in one of the units.
bool is_span_of_sweep(double span);

/// Whether the scan's `times_s`, as a driver wrote them, need no decoding. If so, the decoder has counted the scan.
bool accepts_times(PointTimeDecoder& decoder, const ScanView& scan);

}  // namespace tharsis
