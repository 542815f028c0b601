#pragma once

#include <cstdio>
#include <filesystem>
#include <list>
#include <memory>
#include <string>
#include <string_view>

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
  /// Throws OutputError at once if the folder cannot be written, or if files that no run wrote would be replaced.
  explicit ResultFolder(const std::filesystem::path& folder);
  ~ResultFolder();
  ResultFolder(const ResultFolder&) = delete;
  ResultFolder& operator=(const ResultFolder&) = delete;

  /// `name` must be one of the result files that result_folder.cpp lists. The file lives as long as this object.
  OutputFile& create(std::string_view name);
  void commit();

 private:
  void replace_files() const;

  std::filesystem::path folder_;
  std::filesystem::path staging_;
  bool existed_ = false;
  std::list<OutputFile> files_;
};

}  // namespace tharsis
