#include "run/atomic_file.hpp"

#include <unistd.h>

#include <cerrno>
#include <fstream>
#include <utility>

#include "tharsis/run.hpp"

namespace tharsis {

AtomicFile::AtomicFile(const std::filesystem::path& path) : path_(path) {
  namespace fs = std::filesystem;
  try {
    target_ = fs::weakly_canonical(fs::absolute(path));
    if (fs::exists(target_) && !fs::is_regular_file(target_)) {
      throw OutputError(path.string() + " is not a plain file: choose another name");
    }
    fs::create_directories(target_.parent_path());
  } catch (const fs::filesystem_error& error) {
    fail(error.code());
  }
  for (int attempt = 0; file_ == nullptr; ++attempt) {
    hidden_ = target_.parent_path() / (".unfinished-file-" + std::to_string(getpid()) + "-" + std::to_string(attempt));
    file_ = std::fopen(hidden_.c_str(), "wbx");
    if (file_ == nullptr && errno != EEXIST) fail({errno, std::generic_category()});
  }
}

AtomicFile::~AtomicFile() {
  if (file_ != nullptr) std::fclose(file_);
  if (!hidden_.empty()) std::remove(hidden_.c_str());
}

void AtomicFile::fail(std::error_code cause) const {
  throw OutputError(path_.string() + ": cannot write (" + cause.message() + "): choose another place for it");
}

void AtomicFile::write(std::string_view bytes) {
  if (std::fwrite(bytes.data(), 1, bytes.size(), file_) != bytes.size()) fail({errno, std::generic_category()});
}

void AtomicFile::close() {
  if (std::fflush(file_) != 0 || (fsync(fileno(file_)) != 0 && errno != EINVAL) ||
      std::fclose(std::exchange(file_, nullptr)) != 0) {
    fail({errno, std::generic_category()});
  }
}

void AtomicFile::commit() {
  if (file_ != nullptr) close();
  if (std::rename(hidden_.c_str(), target_.c_str()) != 0) fail({errno, std::generic_category()});
  hidden_.clear();
}

void refuse_foreign_file(const std::filesystem::path& path, std::string_view mark, const std::string& kind) {
  std::string start(100, '\0');
  std::ifstream file(path, std::ios::binary);
  file.read(start.data(), std::ssize(start));
  if (file.gcount() > 0 && start.find(mark) == std::string::npos) {
    throw OutputError(path.string() + " is not a " + kind + " that Tharsis wrote and would be lost: give the " + kind +
                      " another name");
  }
}

}  // namespace tharsis
