find_package(Ceres 2.1 REQUIRED)
find_package(ZLIB REQUIRED)
# Debian installs no CMake package for it.
find_path(GEOGRAPHICLIB_INCLUDE_DIR GeographicLib/LocalCartesian.hpp REQUIRED)
find_library(GEOGRAPHICLIB_LIBRARY NAMES GeographicLib Geographic REQUIRED)

file(GLOB mapping_sources CONFIGURE_DEPENDS *.cpp)
add_library(tharsis_mapping STATIC ${mapping_sources})
add_library(tharsis::mapping ALIAS tharsis_mapping)
target_include_directories(tharsis_mapping SYSTEM PRIVATE ${GEOGRAPHICLIB_INCLUDE_DIR})
target_link_libraries(tharsis_mapping PUBLIC tharsis::engine PRIVATE Ceres::ceres ZLIB::ZLIB ${GEOGRAPHICLIB_LIBRARY})
target_compile_options(tharsis_mapping PRIVATE -fno-math-errno)
target_precompile_headers(tharsis_mapping PRIVATE <Eigen/Geometry> <filesystem> <tsl/robin_map.h>)
