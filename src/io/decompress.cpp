#include "io/decompress.hpp"

#include <bzlib.h>
#include <lz4frame.h>
#include <zstd.h>

#include <new>

namespace tharsis::io {
namespace {

class Zstd : public Decompressor {
 public:
  Zstd() {
    if (!context_) throw std::bad_alloc();
  }

  std::size_t step(std::string_view& input, std::span<char> output) override {
    if (whole_ && input.empty()) return 0;
    ZSTD_inBuffer in{input.data(), input.size(), 0};
    ZSTD_outBuffer out{output.data(), output.size(), 0};
    const std::size_t result = ZSTD_decompressStream(context_.get(), &out, &in);
    damaged_ = ZSTD_isError(result) != 0;
    whole_ = result == 0;
    input.remove_prefix(in.pos);
    return out.pos;
  }

 private:
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context_{ZSTD_createDCtx(), ZSTD_freeDCtx};
};

class Lz4 : public Decompressor {
 public:
  Lz4() {
    if (LZ4F_isError(LZ4F_createDecompressionContext(&context_, LZ4F_VERSION)) != 0) throw std::bad_alloc();
  }
  ~Lz4() override { LZ4F_freeDecompressionContext(context_); }

  std::size_t step(std::string_view& input, std::span<char> output) override {
    if (whole_ && input.empty()) return 0;
    std::size_t consumed = input.size();
    std::size_t produced = output.size();
    const std::size_t result = LZ4F_decompress(context_, output.data(), &produced, input.data(), &consumed, nullptr);
    damaged_ = LZ4F_isError(result) != 0;
    whole_ = result == 0;
    if (damaged_) return 0;
    input.remove_prefix(consumed);
    return produced;
  }

 private:
  LZ4F_dctx* context_ = nullptr;
};

class Bzip2 : public Decompressor {
 public:
  Bzip2() {
    if (BZ2_bzDecompressInit(&stream_, 0, 0) != BZ_OK) throw std::bad_alloc();
  }
  ~Bzip2() override { BZ2_bzDecompressEnd(&stream_); }

  std::size_t step(std::string_view& input, std::span<char> output) override {
    if (whole_) return 0;
    stream_.next_in = const_cast<char*>(input.data());
    stream_.avail_in = static_cast<unsigned>(input.size());
    stream_.next_out = output.data();
    stream_.avail_out = static_cast<unsigned>(output.size());
    const int result = BZ2_bzDecompress(&stream_);
    whole_ = result == BZ_STREAM_END;
    damaged_ = !whole_ && result != BZ_OK;
    input.remove_prefix(input.size() - stream_.avail_in);
    return output.size() - stream_.avail_out;
  }

 private:
  bz_stream stream_{};
};

}  // namespace

std::unique_ptr<Decompressor> Decompressor::make(Codec codec) {
  if (codec == Codec::kZstd) return std::make_unique<Zstd>();
  if (codec == Codec::kLz4) return std::make_unique<Lz4>();
  return std::make_unique<Bzip2>();
}

Unpacked unpack(Codec codec, std::string_view packed, std::size_t most, Buffer& buffer) {
  const auto decompressor = Decompressor::make(codec);
  std::size_t size = 0;
  std::size_t room = std::min(most + 1, 4 * packed.size() + 1024);
  while (!decompressor->damaged() && size <= most) {
    if (size == room) room = std::min(4 * room, most + 1);
    const std::size_t left = packed.size();
    const std::size_t produced = decompressor->step(packed, buffer.first(room).subspan(size));
    if (produced == 0 && packed.size() == left) break;
    size += produced;
  }
  return {buffer.view(size), decompressor->damaged(), decompressor->whole()};
}

}  // namespace tharsis::io
