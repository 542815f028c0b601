find_package(ZLIB REQUIRED)
# Debian installs no CMake package for it.
find_path(GEOGRAPHICLIB_INCLUDE_DIR GeographicLib/LocalCartesian.hpp REQUIRED)
find_library(GEOGRAPHICLIB_LIBRARY NAMES GeographicLib Geographic REQUIRED)

file(GLOB mapping_sources CONFIGURE_DEPENDS *.cpp)
add_library(tharsis_mapping STATIC ${mapping_sources})
add_library(tharsis::mapping ALIAS tharsis_mapping)
target_include_directories(tharsis_mapping SYSTEM PRIVATE ${GEOGRAPHICLIB_INCLUDE_DIR})
target_link_libraries(tharsis_mapping PUBLIC tharsis::engine PRIVATE ZLIB::ZLIB ${GEOGRAPHICLIB_LIBRARY})
# Eigen refuses to compile any part of it that is under the LGPL.
set_source_files_properties(block_system.cpp PROPERTIES COMPILE_DEFINITIONS EIGEN_MPL2_ONLY SKIP_PRECOMPILE_HEADERS ON)
target_compile_options(tharsis_mapping PRIVATE -fno-math-errno)
target_precompile_headers(tharsis_mapping PRIVATE <Eigen/Geometry> <filesystem> <tsl/robin_map.h>)
