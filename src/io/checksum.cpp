#include "io/checksum.hpp"

#include <zlib.h>

#include <array>
#include <cstring>

#ifdef __x86_64__
#include <wmmintrin.h>
#endif

namespace tharsis::io {
namespace {

std::uint32_t plain_crc(std::string_view bytes, std::uint32_t before) {
  return bytes.empty() ? before : crc32_z(before, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

#ifdef __x86_64__
constexpr std::size_t kFoldBytes = 64;

// On x86, zlib takes as long for a scan's checksum as the odometry for its pose. This folds the bytes into a block with
// the same remainder, after Gopal et al., "Fast CRC computation for generic polynomials using PCLMULQDQ", 2009.
// NOLINTBEGIN(portability-simd-intrinsics)
[[gnu::target("pclmul")]] std::uint32_t folded_crc(std::string_view bytes, std::uint32_t before) {
  // x^(512 - 32) and x^(512 + 32) modulo the polynomial, with their bits reflected.
  const __m128i factors = _mm_set_epi64x(0x1C6E41596, 0x154442BD4);
  alignas(__m128i) std::array<char, kFoldBytes> block{};
  std::memcpy(block.data(), bytes.data(), kFoldBytes);
  auto* const sums = reinterpret_cast<__m128i*>(block.data());
  sums[0] ^= _mm_cvtsi32_si128(static_cast<int>(~before));
  for (bytes.remove_prefix(kFoldBytes); bytes.size() >= kFoldBytes; bytes.remove_prefix(kFoldBytes)) {
#pragma GCC unroll 4
    for (std::size_t i = 0; i < kFoldBytes / sizeof(__m128i); ++i) {
      sums[i] = _mm_clmulepi64_si128(sums[i], factors, 0x00) ^ _mm_clmulepi64_si128(sums[i], factors, 0x11) ^
                _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes.data()) + i);
    }
  }
  return plain_crc(bytes, plain_crc({block.data(), kFoldBytes}, ~0U));
}
// NOLINTEND(portability-simd-intrinsics)
#endif

}  // namespace

std::uint32_t crc_of(std::string_view bytes, std::uint32_t before) {
#ifdef __x86_64__
  if (bytes.size() >= 2 * kFoldBytes && __builtin_cpu_supports("pclmul")) return folded_crc(bytes, before);
#endif
  return plain_crc(bytes, before);
}

}  // namespace tharsis::io
