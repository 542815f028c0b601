#pragma once

#include <memory>

#include "io/bag/bag_set.hpp"
#include "io/stored_recording.hpp"

namespace tharsis::io {

/// `warnings` are those of finding and surveying the bags.
std::unique_ptr<StoredRecording> open_bags(BagSet set, Warnings warnings, const InputOptions& options);

}  // namespace tharsis::io
