#pragma once

#include <cstddef>
#include <vector>

namespace tharsis {

/// Leaves the heap with free pages that have been touched already. In a virtual machine a first touch costs a
/// millisecond per megabyte, which would else fall into the first scans, as their scratch memory grows.
class WarmHeap {
 public:
  explicit WarmHeap(std::size_t bytes) {
    // Allocators map larger blocks apart, and give back what lies above the last one in use.
    constexpr std::size_t kBlockBytes = std::size_t{64} << 10;
    std::vector<std::vector<std::byte>> blocks(bytes / kBlockBytes + 1);
    for (std::vector<std::byte>& block : blocks) block.resize(kBlockBytes);
    last_ = std::move(blocks.back());
  }

 private:
  std::vector<std::byte> last_;
};

}  // namespace tharsis
