#include "mapping/spool.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>

namespace tharsis::mapping {

Spool::Spool() {
  const char* chosen = std::getenv("TMPDIR");
  // Unlike /tmp, /var/tmp is never in memory.
  folder_ = chosen != nullptr && *chosen != 0 ? chosen : access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
  std::string name = (folder_ / "tharsis-XXXXXX").string();
  const int descriptor = mkstemp(name.data());
  if (descriptor < 0) fail();
  unlink(name.c_str());
  file_.reset(fdopen(descriptor, "w+b"));
  if (!file_) fail();
}

void Spool::fail() const {
  const int cause = errno;
  throw std::system_error(cause, std::generic_category(),
                          folder_.string() + ": cannot keep the scans' points there; set TMPDIR to another folder");
}

Spool::Ticket Spool::write(const void* data, std::size_t bytes) {
  if (bytes == 0) return {};
  if (fseeko(file_.get(), static_cast<off_t>(size_), SEEK_SET) != 0 ||
      std::fwrite(data, 1, bytes, file_.get()) != bytes || std::fflush(file_.get()) != 0) {
    fail();
  }
  size_ += bytes;
  return {size_ - bytes, bytes};
}

void Spool::read(const Ticket& ticket, void* data) const {
  if (ticket.bytes == 0) return;
  if (fseeko(file_.get(), static_cast<off_t>(ticket.offset), SEEK_SET) != 0 ||
      std::fread(data, 1, ticket.bytes, file_.get()) != ticket.bytes) {
    fail();
  }
}

}  // namespace tharsis::mapping
