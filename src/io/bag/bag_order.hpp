#pragma once

#include <vector>

#include "io/bag/bag_reader.hpp"

namespace tharsis::io {

struct BagSet;

/// An index of all messages by their times of recording, for bags that were not written in that order.
struct BagOrder {
  /// A topic of one file.
  struct Source {
    Topic topic;
    std::size_t file = 0;
  };
  struct Entry {
    std::int64_t log_ns = 0;
    std::uint64_t block = 0;
    std::uint32_t offset = 0;
    std::uint32_t source = 0;
  };

  std::vector<Source> sources;
  std::vector<Entry> entries;
  /// For each file, the index past its last entry.
  std::vector<std::size_t> file_ends;
};

/// Where rows, chunks or files show signs of disorder, passes them once, and sets `order` if that helps. Messages that
/// two files share then count once.
void order_by_time(BagSet& set, Warnings& warnings);

}  // namespace tharsis::io
