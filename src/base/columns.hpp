#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "base/large_array.hpp"

namespace tharsis {

/// A table of floats stored field by field, as vector code wants it. Kernels may read and write a whole vector past
/// the last row. Memory is kept when the table shrinks.
template <int kFields>
class Columns {
 public:
  static constexpr std::size_t kWidestVector = 16;

  Columns() = default;
  Columns(const Columns& other) { *this = other; }
  /// Copies the rows, not the spare memory.
  Columns& operator=(const Columns& other) {
    if (this == &other) return *this;
    size_ = 0;
    resize(other.size_);
    for (int field = 0; field < kFields; ++field) std::copy_n(other[field], size_, (*this)[field]);
    return *this;
  }
  Columns(Columns&& other) noexcept { *this = std::move(other); }
  Columns& operator=(Columns&& other) noexcept {
    values_.swap(other.values_);
    std::swap(size_, other.size_);
    std::swap(stride_, other.stride_);
    return *this;
  }
  ~Columns() = default;

  std::size_t size() const { return size_; }
  float* operator[](int field) { return values_.data() + field * stride_; }
  const float* operator[](int field) const { return values_.data() + field * stride_; }

  /// Keeps the rows that are there; new ones are unspecified.
  void resize(std::size_t size) {
    if (size + kWidestVector > stride_) grow(std::max(size, stride_ + stride_ / 2));
    size_ = size;
  }

  /// Of the rows from `first` up to `last` of another table, those that are a multiple of `stride`. It may have fewer
  /// fields.
  template <int kOther>
  void append(const Columns<kOther>& other, std::size_t first, std::size_t last, std::size_t stride = 1) {
    first = (first + stride - 1) / stride;
    const std::size_t count = (last + stride - 1) / stride - first;
    resize(size_ + count);
    for (int field = 0; field < kOther; ++field) {
      const float* from = other[field] + first * stride;
      float* to = (*this)[field] + size_ - count;
      for (std::size_t i = 0; i < count; ++i) to[i] = from[i * stride];
    }
  }
  void append(const Columns& other, std::span<const std::uint32_t> rows) {
    resize(size_ + rows.size());
    for (int field = 0; field < kFields; ++field) {
      std::ranges::transform(rows, (*this)[field] + size_ - rows.size(),
                             [from = other[field]](std::uint32_t row) { return from[row]; });
    }
  }

  template <std::size_t kCount>
  void set(std::size_t row, int first_field, const float* values) {
    float* target = (*this)[first_field] + row;
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kCount; ++i) target[i * stride_] = values[i];
  }

  template <std::size_t kCount>
  void get(std::size_t row, int first_field, float* values) const {
    const float* source = (*this)[first_field] + row;
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kCount; ++i) values[i] = source[i * stride_];
  }

 private:
  [[gnu::noinline]] void grow(std::size_t rows) {
    // An odd number of cache lines, so that the fields of a row do not compete for one cache set.
    const std::size_t stride = ((rows / kWidestVector + 2) | 1U) * kWidestVector;
    LargeArray<float> values(kFields * stride);
    for (int field = 0; field < kFields; ++field) std::copy_n((*this)[field], size_, values.data() + field * stride);
    values_.swap(values);
    stride_ = stride;
  }

  LargeArray<float> values_;
  std::size_t size_ = 0;
  std::size_t stride_ = 0;
};

}  // namespace tharsis
