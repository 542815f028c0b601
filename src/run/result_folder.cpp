#include "run/result_folder.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "tharsis/run.hpp"

namespace tharsis {
namespace {

namespace fs = std::filesystem;

/// Its presence marks a result as whole.
constexpr std::string_view kSummary = "summary.json";

/// The files whose names are fixed, the summary last.
constexpr auto kResultFiles = std::to_array<std::string_view>(
    {"trajectory.tum", "trajectory_kitti.txt", "trajectory_kitti_camera.txt", "trajectory_optimized.tum", "loops.csv",
     "track.geojson", "scans.csv", "config.yaml", "report.html", kSummary});

[[noreturn]] void fail_to_write(const fs::path& path, std::error_code cause) {
  const bool full = cause.value() == ENOSPC || cause.value() == EDQUOT || cause.value() == EFBIG;
  throw OutputError(fmt::format("{}: cannot write ({}): {}choose another result folder", path.string(), cause.message(),
                                full ? "free some space, or " : ""));
}

std::error_code last_error() { return {errno, std::generic_category()}; }

bool holds_result(const fs::path& folder) { return fs::exists(folder / kSummary) && fs::exists(folder / "scans.csv"); }

void refuse_foreign_files(const fs::path& folder) {
  const bool earlier_result = holds_result(folder);
  for (const std::string_view name : kResultFiles) {
    const fs::path path = folder / name;
    if (fs::is_directory(path) || (fs::exists(path) && !earlier_result)) {
      throw OutputError(
          path.string() +
          " is not part of an earlier result and would be lost: move it, or choose another result folder");
    }
  }
}

}  // namespace

OutputFile::OutputFile(const fs::path& path, fs::path final_path)
    : final_path_(std::move(final_path)), file_(std::fopen(path.c_str(), "wb")) {
  if (!file_) fail_to_write(final_path_, last_error());
}

void OutputFile::write(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), file_.get()) != text.size()) fail_to_write(final_path_, last_error());
}

void OutputFile::close() {
  // Some file systems report a full disk only when synchronising, and some cannot synchronise.
  if (std::fflush(file_.get()) != 0 || (fsync(fileno(file_.get())) != 0 && errno != EINVAL) ||
      std::fclose(file_.release()) != 0) {
    fail_to_write(final_path_, last_error());
  }
}

ResultFolder::ResultFolder(const fs::path& folder)
    : folder_(folder.has_filename() ? folder : folder.parent_path()), names_(kResultFiles.begin(), kResultFiles.end()) {
  try {
    if (fs::exists(fs::symlink_status(folder_)) && !fs::is_directory(folder_)) {
      throw OutputError(folder_.string() + " is not a folder: choose another result folder");
    }
    staging_.emplace(folder_);
    refuse_foreign_files(folder_);
  } catch (const fs::filesystem_error& error) {
    fail_to_write(folder_, error.code());
  }
}

std::string ResultFolder::claim(std::string_view name, const std::vector<fs::path>& inputs,
                                const std::function<bool(const fs::path&)>& is_written) {
  const auto is_free = [&](const fs::path& path) {
    const auto is_same = [&](const fs::path& input) {
      std::error_code unreadable;
      return fs::weakly_canonical(fs::absolute(input), unreadable) == fs::weakly_canonical(fs::absolute(path));
    };
    const fs::file_status status = fs::symlink_status(path);
    return (!fs::exists(status) || (fs::is_regular_file(status) && holds_result(folder_) && is_written(path))) &&
           std::ranges::none_of(inputs, is_same);
  };
  try {
    for (int attempt = 0;; ++attempt) {
      const std::string prefix = attempt == 0 ? "" : attempt == 1 ? "tharsis-" : fmt::format("tharsis-{}-", attempt);
      const std::string candidate = prefix + std::string(name);
      if (is_free(folder_ / candidate)) return *names_.insert(names_.begin(), candidate);
    }
  } catch (const fs::filesystem_error& error) {
    fail_to_write(folder_, error.code());
  }
}

OutputFile& ResultFolder::create(std::string_view name) {
  if (std::ranges::find(names_, name) == names_.end()) {
    throw std::logic_error(fmt::format("{} is not listed as a result file", name));
  }
  return files_.emplace_back(staging_->path() / name, folder_ / name);
}

void ResultFolder::commit() {
  for (OutputFile& file : files_) file.close();
  try {
    if (fs::exists(folder_)) {
      refuse_foreign_files(folder_);
      replace_files();
    } else {
      fs::rename(staging_->path(), folder_);
    }
  } catch (const fs::filesystem_error& error) {
    fail_to_write(folder_, error.code());
  }
}

// A folder that exists may be a mount point or hold the user's own files, so it cannot be swapped as a whole. Renaming
// needs no space, and the summary is absent while it goes on.
void ResultFolder::replace_files() const {
  fs::remove(folder_ / kSummary);
  for (const std::string& name : names_) {
    if (fs::exists(staging_->path() / name)) {
      fs::rename(staging_->path() / name, folder_ / name);
    } else {
      fs::remove(folder_ / name);
    }
  }
}

}  // namespace tharsis
