#pragma once

#include <cstddef>
#include <cstdint>

// Well above real use, and low enough that input at the limits is read in under 1 GB. docs/inputs.md lists them.
namespace tharsis::io {

constexpr std::size_t kMaxPoints = 4'000'000;
/// Of a cloud file, a chunk or a message, packed or unpacked.
constexpr std::size_t kMaxBlockBytes = std::size_t{256} << 20;
/// Of a header, a line of text or a YAML file.
constexpr std::size_t kMaxHeaderBytes = std::size_t{1} << 20;
/// Of a SQLite file that has to be unpacked to disk.
constexpr std::uint64_t kMaxUnpackedFileBytes = std::uint64_t{256} << 30;
/// Of topics in a bag, fields in a point, and frames in tf.
constexpr std::size_t kMaxNames = 65'536;
constexpr std::size_t kMaxNameBytes = 1024;
/// Of the text files that are held whole: stamps and trajectories.
constexpr std::size_t kMaxRows = 2'000'000;
/// Of the fields in a point that are tried as its time.
constexpr std::size_t kMaxTimeFields = 16;
/// Of bags that have to be sorted, at 24 bytes each.
constexpr std::size_t kMaxSortedMessages = 16'000'000;
/// The year 2109. The difference of two stamps still fits 64 bits.
constexpr std::int64_t kMaxStampNs = 4'400'000'000'000'000'000;

}  // namespace tharsis::io
