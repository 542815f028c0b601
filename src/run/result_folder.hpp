#pragma once

#include <cstdio>
#include <filesystem>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "run/staging.hpp"

namespace tharsis {

/// A file whose every failure is an OutputError.
class OutputFile {
 public:
  /// Writes to `path`. Errors name `final_path`, which is the one that the user knows.
  OutputFile(const std::filesystem::path& path, std::filesystem::path final_path);

  void write(std::string_view text);
  /// Returns once the bytes are on the disk.
  void close();

 private:
  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  std::filesystem::path final_path_;
  std::unique_ptr<std::FILE, Closer> file_;
};

/// Gathers a run's files in a hidden folder, and shows them only when all are whole. Without `commit`, it leaves
/// nothing behind and an earlier result as it was.
class ResultFolder {
 public:
  /// Throws OutputError at once if the folder cannot be written, another run is writing to it, or files that no run
  /// wrote would be replaced.
  explicit ResultFolder(const std::filesystem::path& folder);
  ResultFolder(const ResultFolder&) = delete;
  ResultFolder& operator=(const ResultFolder&) = delete;

  /// Makes `name` a result file, or else "tharsis-NAME" and so on: the first that is none of `inputs`, and is free or
  /// holds an earlier result's file, by `is_written`. Unless it is then created, `commit` removes that earlier file.
  std::string claim(std::string_view name, const std::vector<std::filesystem::path>& inputs,
                    const std::function<bool(const std::filesystem::path&)>& is_written);

  /// `name` must be claimed, or listed in result_folder.cpp. The file lives as long as this object.
  OutputFile& create(std::string_view name);
  void commit();

 private:
  void replace_files() const;

  std::filesystem::path folder_;
  /// Before the files, so that they are closed before it is removed.
  std::optional<Staging> staging_;
  /// The summary is last.
  std::vector<std::string> names_;
  std::list<OutputFile> files_;
};

}  // namespace tharsis
