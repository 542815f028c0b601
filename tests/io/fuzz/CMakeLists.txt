# A project of its own, since libFuzzer needs Clang. run.py configures and builds it.
cmake_minimum_required(VERSION 3.22)
project(tharsis_fuzz LANGUAGES CXX)

set(root ${CMAKE_CURRENT_SOURCE_DIR}/../../..)
include(${root}/src/io/libraries.cmake)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${root}/src/io/*.cpp)
foreach(name mapping/map run/config run/config_file run/mapping_options options/option_table options/options
    sensors/float_times sensors/imu_halves sensors/point_times sensors/sweep_assembler)
  list(APPEND sources ${root}/src/${name}.cpp)
endforeach()
add_executable(fuzz_input fuzz_input.cpp ${sources})
set_target_properties(fuzz_input PROPERTIES CXX_STANDARD 20 UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(fuzz_input PRIVATE ${root}/include ${root}/src ${io_include_directories})
target_link_libraries(fuzz_input PRIVATE Eigen3::Eigen fmt::fmt ${io_libraries})

set(sanitizers -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
target_compile_options(fuzz_input PRIVATE ${sanitizers} -gline-tables-only -D_GLIBCXX_ASSERTIONS)
target_link_options(fuzz_input PRIVATE ${sanitizers})
