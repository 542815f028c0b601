#include "io/mapped_file.hpp"

#include <sys/mman.h>

#include "io/input_file.hpp"

namespace tharsis::io {

MappedFile::MappedFile(const std::filesystem::path& path, std::uint64_t most_bytes, Buffer& buffer) {
  InputFile file(path);
  check_limit(file.size(), most_bytes, "the file");
#ifdef MADV_POPULATE_READ
  // Below this, copying costs less than setting up the pages.
  constexpr std::uint64_t kFewestBytes = 1 << 18;
  void* const mapping = file.size() < kFewestBytes
                            ? MAP_FAILED
                            : mmap(nullptr, file.size(), PROT_READ, MAP_PRIVATE, file.descriptor(), 0);
  // Loading all pages now turns a failing disk into an error, where touching one later would end the process.
  if (mapping != MAP_FAILED && madvise(mapping, file.size(), MADV_POPULATE_READ) == 0) {
    mapping_ = mapping;
    bytes_ = {static_cast<const char*>(mapping), file.size()};
    return;
  }
  if (mapping != MAP_FAILED) munmap(mapping, file.size());
#endif
  bytes_ = file.read(file.size(), buffer);
}

MappedFile::~MappedFile() {
  if (mapping_ != nullptr) munmap(mapping_, bytes_.size());
}

}  // namespace tharsis::io
