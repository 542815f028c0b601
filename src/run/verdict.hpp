#pragma once

#include <span>

#include "run/scan_figures.hpp"
#include "tharsis/run.hpp"

namespace tharsis {

/// `summary` is complete but for its verdict. There is a stamp for each of `scans`, and at least one.
Verdict judge_run(const RunSummary& summary, std::span<const TimeNs> stamps_ns, std::span<const ScanFigures> scans);

}  // namespace tharsis
