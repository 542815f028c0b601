find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# Tests are many and run briefly, so their compile time counts for more than their speed.
add_compile_options(-O1)

add_library(tharsis_test_support INTERFACE)
target_include_directories(tharsis_test_support INTERFACE ${CMAKE_CURRENT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(tharsis_test_support INTERFACE GTest::gmock GTest::gtest_main rapidcheck)
target_precompile_headers(tharsis_test_support INTERFACE
  <Eigen/Geometry> <filesystem> <gmock/gmock.h> <gtest/gtest.h> <random>)

# tharsis_add_tests(NAME FOLDERS folder... LIBRARIES target...): one program from every source in the folders.
function(tharsis_add_tests name)
  cmake_parse_arguments(arg "" "" "FOLDERS;LIBRARIES" ${ARGN})
  list(TRANSFORM arg_FOLDERS APPEND /*.cpp)
  file(GLOB sources CONFIGURE_DEPENDS ${arg_FOLDERS})
  if(sources)
    add_executable(${name} ${sources})
    target_link_libraries(${name} PRIVATE tharsis_test_support ${arg_LIBRARIES})
    gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST PROPERTIES ENVIRONMENT "RC_PARAMS=seed=1")
  endif()
endfunction()

tharsis_add_tests(engine_tests FOLDERS base geometry sensors surfel factors estimator supervisor odometry
  LIBRARIES tharsis_engine hwy::hwy TBB::tbb)
if(THARSIS_ENGINE_ONLY)
  return()
endif()
tharsis_add_tests(run_tests FOLDERS run report LIBRARIES tharsis_run)

find_package(benchmark REQUIRED)
add_executable(kernel_benchmarks ${PROJECT_SOURCE_DIR}/benchmarks/kernels.cpp)
target_link_libraries(kernel_benchmarks PRIVATE tharsis_engine benchmark::benchmark)

add_subdirectory(io)
add_subdirectory(mapping)
add_subdirectory(release)
