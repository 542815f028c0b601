find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(hwy 1.0 REQUIRED)
find_package(TBB REQUIRED)
find_package(tsl-robin-map REQUIRED)

# The engine: everything from base to odometry, with no I/O.
set(engine_folders base geometry options sensors surfel factors estimator supervisor odometry)
list(TRANSFORM engine_folders APPEND /*.cpp)
file(GLOB engine_sources CONFIGURE_DEPENDS ${engine_folders})
add_library(tharsis_engine STATIC ${engine_sources})
add_library(tharsis::engine ALIAS tharsis_engine)
target_compile_features(tharsis_engine PUBLIC cxx_std_20)
target_include_directories(tharsis_engine PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/src>)
target_link_libraries(tharsis_engine PUBLIC Eigen3::Eigen $<BUILD_INTERFACE:tsl::robin_map> PRIVATE hwy::hwy TBB::tbb)

# The kernels keep vectors in structs, which the sizeless types of SVE and RISC-V do not allow.
target_compile_definitions(tharsis_engine PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")
# -O3 makes the engine 6 % faster. Elsewhere it would only lengthen the build.
target_compile_options(tharsis_engine PRIVATE -fno-math-errno -fno-trapping-math $<$<CONFIG:Release>:-O3>)

if(NOT THARSIS_ENGINE_ONLY)
  add_subdirectory(mapping)
  add_subdirectory(io)
  add_subdirectory(run)
endif()
