#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string_view>

#include "io/bytes.hpp"

namespace tharsis::io {

enum class Codec { kZstd, kLz4, kBzip2 };

constexpr std::string_view kZstdMagic = "\x28\xB5\x2F\xFD";

/// One compressed stream, fed piece by piece.
class Decompressor {
 public:
  static std::unique_ptr<Decompressor> make(Codec codec);

  Decompressor() = default;
  Decompressor(const Decompressor&) = delete;
  Decompressor& operator=(const Decompressor&) = delete;
  virtual ~Decompressor() = default;

  /// Consumes the front of `input`, and returns how much of `output` it filled.
  virtual std::size_t step(std::string_view& input, std::span<char> output) = 0;

  bool damaged() const { return damaged_; }
  /// Whether the input so far ends with a whole frame.
  bool whole() const { return whole_; }

 protected:
  bool damaged_ = false;
  bool whole_ = false;
};

struct Unpacked {
  std::string_view bytes;
  bool damaged = false;
  bool whole = false;
};

/// Unpacks as much as `packed` holds, but stops once that is more than `most`. The buffer grows with what comes out.
Unpacked unpack(Codec codec, std::string_view packed, std::size_t most, Buffer& buffer);

}  // namespace tharsis::io
