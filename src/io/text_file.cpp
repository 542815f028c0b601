#include "io/text_file.hpp"

#include "io/limits.hpp"

namespace tharsis::io {
namespace {

constexpr std::size_t kTextPieceBytes = 1 << 16;

void append_utf8(char32_t code, std::string& text) {
  const int trailing = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text += static_cast<char>((0xFF80 >> trailing) | (code >> (6 * trailing)));
  for (int i = trailing - 1; i >= 0; --i) text += static_cast<char>(0x80 | ((code >> (6 * i)) & 0x3F));
}

}  // namespace

LineReader::LineReader(const std::filesystem::path& path) : file_(path), rest_(file_.read(kTextPieceBytes, buffer_)) {
  // With no mark the zero bytes tell the encoding, since these files start with an ASCII character.
  const auto is_zero = [this](std::size_t i) { return i < rest_.size() && rest_[i] == 0; };
  if (is_zero(0) && is_zero(1)) {
    unit_bytes_ = 4;
    big_endian_ = true;
  } else if (is_zero(2) && is_zero(3)) {
    unit_bytes_ = 4;
  } else if (rest_.starts_with("\xFE\xFF") || is_zero(0)) {
    unit_bytes_ = 2;
    big_endian_ = true;
  } else if (rest_.starts_with("\xFF\xFE") || is_zero(1)) {
    unit_bytes_ = 2;
  }
}

bool LineReader::next_unit(char32_t& unit) {
  if (rest_.empty()) rest_ = file_.read(kTextPieceBytes, buffer_);
  if (rest_.size() < unit_bytes_) return false;
  unit = unit_bytes_ == 1   ? static_cast<unsigned char>(rest_[0])
         : unit_bytes_ == 2 ? load<std::uint16_t>(rest_.data(), big_endian_)
                            : load<std::uint32_t>(rest_.data(), big_endian_);
  rest_.remove_prefix(unit_bytes_);
  return true;
}

bool LineReader::next(std::string& line) {
  line.clear();
  bool ended = false;
  if (unit_bytes_ == 1 && !after_return_) {
    // Most of a line needs no look at single characters.
    const auto end =
        std::find_if(rest_.begin(), rest_.end(), [](unsigned char letter) { return letter <= '\r' && letter != '\t'; });
    line.assign(rest_.begin(), end);
    rest_.remove_prefix(line.size());
  }
  for (char32_t unit = 0; !ended && next_unit(unit);) {
    if (std::exchange(after_return_, unit == '\r') && unit == '\n') continue;
    if (unit_bytes_ == 2 && (unit & 0xFC00) == 0xD800) {
      char32_t low = 0;
      unit = next_unit(low) && (low & 0xFC00) == 0xDC00 ? 0x10000 + ((unit & 0x3FF) << 10) + (low & 0x3FF) : 0;
    }
    if (unit == 0 || unit > 0x10FFFF) fail("line {}: this is not text; save the file as UTF-8", number_ + 1);
    if (line.size() >= kMaxHeaderBytes) fail("line {} is over the limit of {} bytes", number_ + 1, kMaxHeaderBytes);

    if (unit == '\n' || unit == '\r') {
      ended = true;
    } else if (unit < 0x80 || unit_bytes_ == 1) {
      line += static_cast<char>(unit);
    } else {
      append_utf8(unit, line);
    }
  }
  // Joined files have marks in the middle too.
  while (line.starts_with("\xEF\xBB\xBF")) line.erase(0, 3);
  if (!ended && line.empty()) return false;
  ++number_;
  is_terminated_ = ended;
  return true;
}

std::string read_text_file(const std::filesystem::path& path) {
  return naming(path, [&] {
    LineReader lines(path);
    std::string text;
    for (std::string line; lines.next(line);) {
      // Text that was copied from a web page may have a no-break space after a key.
      if (const std::size_t at = line.find(":\xC2\xA0"); at != std::string::npos && at == line.find(':'))
        line.replace(at + 1, 2, " ");
      text += line + '\n';
      if (text.size() > kMaxHeaderBytes) fail("the text is over the limit of {} bytes", kMaxHeaderBytes);
    }
    return text;
  });
}

}  // namespace tharsis::io
