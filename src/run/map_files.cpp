#include "tharsis/map_files.hpp"

#include <fmt/core.h>

#include <array>
#include <cerrno>
#include <memory>

#include "run/atomic_file.hpp"
#include "run/cloud_file.hpp"

namespace tharsis {

Map load_map(const std::filesystem::path& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rb"), std::fclose);
  std::string bytes;
  std::array<char, 1 << 16> block{};
  while (file && std::feof(file.get()) == 0 && std::ferror(file.get()) == 0) {
    bytes.append(block.data(), std::fread(block.data(), 1, block.size(), file.get()));
    if (!bytes.starts_with("\x89TMAP")) break;  // A recording given by mistake may not fit in memory.
  }
  if (!file || std::ferror(file.get()) != 0) {
    const std::string cause = std::generic_category().message(errno);
    throw InputError(fmt::format("{}: cannot read ({}): give a .tmap file that --map wrote", path.string(), cause));
  }
  try {
    return Map::decode(bytes);
  } catch (const InputError& error) {
    throw InputError(path.string() + ": " + error.what());
  }
}

void save_map(const Map& map, const std::filesystem::path& path) {
  AtomicFile file(path);
  file.write(map.encode());
  file.commit();
}

void save_cloud(const Cloud& cloud, const std::filesystem::path& path) {
  names_ply(path);  // Before any folder is made.
  AtomicFile file(path);
  write_cloud(cloud, file);
  file.commit();
}

}  // namespace tharsis
