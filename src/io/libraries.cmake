# Sets io_libraries and io_include_directories, for the library and for its fuzz build.
find_package(BZip2 REQUIRED)
find_package(fmt REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(yaml-cpp REQUIRED)
find_package(ZLIB REQUIRED)

# These three install CMake packages on some systems only.
find_path(LZ4_INCLUDE_DIR lz4frame.h REQUIRED)
find_path(LZF_INCLUDE_DIR lzf.h PATH_SUFFIXES liblzf REQUIRED)
find_path(ZSTD_INCLUDE_DIR zstd.h REQUIRED)
find_library(LZ4_LIBRARY lz4 REQUIRED)
find_library(LZF_LIBRARY lzf REQUIRED)
find_library(ZSTD_LIBRARY zstd REQUIRED)

set(io_include_directories ${LZ4_INCLUDE_DIR} ${LZF_INCLUDE_DIR} ${ZSTD_INCLUDE_DIR})
set(io_libraries BZip2::BZip2 SQLite::SQLite3 ZLIB::ZLIB ${LZ4_LIBRARY} ${LZF_LIBRARY} ${ZSTD_LIBRARY})
if(TARGET yaml-cpp::yaml-cpp)
  list(APPEND io_libraries yaml-cpp::yaml-cpp)
else()
  list(APPEND io_libraries yaml-cpp)
endif()
