#pragma once

#include <filesystem>
#include <string>

#include "tharsis/run.hpp"

namespace tharsis::cli {

/// What the command prints at the end of a run.
std::string summary_text(const RunSummary& summary, const std::filesystem::path& out);

}  // namespace tharsis::cli
