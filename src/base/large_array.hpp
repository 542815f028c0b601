#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace tharsis {

inline constexpr std::size_t kHugePage = std::size_t{2} << 20;

/// Aligns to cache lines, and asks for huge pages for large arrays. The map is read at random, and with small pages
/// most look-ups would also miss the address cache.
template <class T>
struct HugePageAllocator {
  using value_type = T;

  HugePageAllocator() = default;
  template <class Other>
  explicit HugePageAllocator(const HugePageAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) {
    void* memory = ::operator new(count * sizeof(T), alignment(count));
#ifdef __linux__
    if (count * sizeof(T) >= kHugePage) madvise(memory, count * sizeof(T), MADV_HUGEPAGE);
#endif
    return static_cast<T*>(memory);
  }
  void deallocate(T* memory, std::size_t count) { ::operator delete(memory, alignment(count)); }
  bool operator==(const HugePageAllocator& /*other*/) const = default;

 private:
  static std::align_val_t alignment(std::size_t count) {
    return std::align_val_t{count * sizeof(T) >= kHugePage ? kHugePage : 64};
  }
};

template <class T>
using LargeArray = std::vector<T, HugePageAllocator<T>>;

/// Pages that are never touched cost no memory. The first is touched now, since it is sure to be needed.
template <class T>
void reserve_large(LargeArray<T>& array, std::size_t count) {
  const std::size_t size = array.size();
  array.reserve(count);
  array.resize(std::max(size, kHugePage / sizeof(T)));
  array.resize(size);
}

}  // namespace tharsis
